-- What the kernels share: seeded data, and a checksum to print. common.h is the same in C.
#INCLUDE "../../tests/programs/text.inc"
-- A number from 0 to 32767.
PROC draw (INT seed, number)
  SEQ
    seed := (seed TIMES 1103515245) PLUS 12345
    number := (seed >> 16) /\ 32767
:
-- Numbers from 0 to 1.
PROC scatter (INT seed, []REAL64 a)
  SEQ i = 0 FOR SIZE a
    INT number:
    SEQ
      draw (seed, number)
      a[i] := (REAL64 ROUND number) / 32768.0
:
PROC put.checksum (VAL []BYTE bytes, CHAN OF BYTE screen)
  INT64 sum:
  SEQ
    sum := 0
    SEQ i = 0 FOR SIZE bytes
      sum := (sum TIMES 31) PLUS (INT64 bytes[i])
    put.line ("sum", sum, screen)
:
