-- Comparison of whole strings and vectors, which the language has no operator for.
BOOL FUNCTION same.ints (VAL []INT a, b)
  BOOL same :
  VALOF
    IF
      (SIZE a) <> (SIZE b)
        same := FALSE
      IF i = 0 FOR SIZE a
        a[i] <> b[i]
          same := FALSE
      TRUE
        same := TRUE
    RESULT same
:
BOOL FUNCTION same.bytes (VAL []BYTE a, b)
  BOOL same :
  VALOF
    IF
      (SIZE a) <> (SIZE b)
        same := FALSE
      IF i = 0 FOR SIZE a
        a[i] <> b[i]
          same := FALSE
      TRUE
        same := TRUE
    RESULT same
:
