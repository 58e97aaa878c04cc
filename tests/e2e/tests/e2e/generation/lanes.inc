-- What the random loops of lanes.rs share: their data, and its hash.
DATA TYPE POINT
  RECORD
    REAL64 d:
    INT64 l:
    REAL32 f:
    INT w:
    INT16 h:
    BYTE b, b1, b2, b3, b4, b5:
:
DATA TYPE STATE
  RECORD
    [3][320]REAL64 d:
    [3][320]INT64 l:
    [3][320]REAL32 f:
    [3][320]INT w:
    [3][320]INT16 h:
    [3][320]BYTE b:
    [160]POINT r:
:
VAL []INT counts IS [128, 7, 139, 65, 100, 33, 146, 131, 97, 140, 64, 127]:
PROC prepare (VAL INT run, seed, STATE s)
  INT64 state:
  PROC next (INT64 bits)
    SEQ
      state := (state TIMES 6364136223846793005) PLUS 1442695040888963407
      bits := state >< (state >> 29)
  :
  -- Zeros, infinities, a NaN, the largest and the least.
  VAL []INT64 odd.doubles IS [0, #8000000000000000, #7FF0000000000000, #FFF0000000000000,
                              #7FF8000000000001, #7FEFFFFFFFFFFFFF, 1, #C3E0000000000000]:
  VAL []INT odd.singles IS [0, #80000000, #7F800000, #FF800000, #7FC00001, #7F7FFFFF, 1, #4F000000]:
  PROC draw (POINT x)
    INT64 bits, more:
    SEQ
      next (bits)
      next (more)
      VAL INT small IS INT ((bits >> 40) \ 11):
      VAL INT signed IS (small + 1) * (1 - ((2 * (run /\ 1)) * (INT (more /\ 1)))):
      x := [(REAL64 ROUND signed) * 0.7, INT64 signed, (REAL32 ROUND signed) * 0.3, signed,
            INT16 signed, BYTE (small + 1), 0, 0, 0, 0, 0]
      VAL [2]INT words RETYPES bits:
      VAL [4]INT16 halves RETYPES bits:
      VAL INT places IS INT ((more >> 8) /\ 63):
      IF
        run >= 9
          SEQ
            x[l], x[w], x[h], x[b] := bits, words[0], halves[3], BYTE (bits /\ 255)
            IF
              run = 9
                x[l], x[w] := bits / (1 << (places \ 63)), words[0] / (1 << (places \ 31))
              TRUE
                SKIP
            x[d] := (REAL64 ROUND x[l]) / (REAL64 ROUND (1(INT64) << (places \ 63)))
            x[f] := (REAL32 ROUND x[w]) / (REAL32 ROUND (1 << (places \ 31)))
        (run >= 4) AND (((more >> 16) \ 150) = 0)
          VAL REAL64 double RETYPES odd.doubles[places /\ 7]:
          VAL REAL32 single RETYPES odd.singles[places /\ 7]:
          VAL INT which IS places \ 5:
          SEQ
            x[d], x[f], x[b] := double, single, [255, 0, 128, 127, 254][which]
            x[l] := [MOSTPOS INT64, MOSTNEG INT64, 0, -1, 3037000500][which]
            x[w] := [MOSTPOS INT, MOSTNEG INT, 0, -1, 46341][which]
            x[h] := [MOSTPOS INT16, MOSTNEG INT16, 0, -1, 182][which]
        TRUE
          SKIP
  :
  SEQ
    state := INT64 ((seed * 16) + run)
    SEQ k = 0 FOR 3
      SEQ i = 0 FOR 320
        POINT x:
        SEQ
          draw (x)
          s[d][k][i], s[l][k][i], s[f][k][i] := x[d], x[l], x[f]
          s[w][k][i], s[h][k][i], s[b][k][i] := x[w], x[h], x[b]
    SEQ i = 0 FOR SIZE s[r]
      draw (s[r][i])
    -- Sums that start near a limit, and overflow part of the way through.
    IF
      (run = 2) OR (run = 3)
        VAL INT room IS 200 + (seed \ 700):
        SEQ
          s[l][2][0], s[w][2][0] := (MOSTPOS INT64) - (INT64 room), (MOSTPOS INT) - room
          s[h][2][0] := (MOSTPOS INT16) - (INT16 room)
      TRUE
        SKIP
:
INT64 FUNCTION hash (VAL STATE s)
  INT64 sum:
  VALOF
    VAL []INT64 words RETYPES s:
    SEQ
      sum := 0
      SEQ i = 0 FOR SIZE words
        sum := ((sum >< (sum >> 31)) TIMES 1099511628211) PLUS words[i]
    RESULT sum
:
