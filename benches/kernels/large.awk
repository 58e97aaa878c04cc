# Prints a program with one very large routine: `count` loops, inlined PROCs or guards, as `kind` says.
BEGIN {
  for (n = 0; kind == "procs" && n < count; n++)
    printf "PROC p%d ([]INT a, INT x)\n  IF\n    a[x /\\ 63] > %d\n      x := x + a[%d]\n    TRUE\n      a[%d] := (x + %d) /\\ 255\n:\n", n, n, n % 64, n % 64, n
  if (kind == "guards") printf "[%d]CHAN OF INT c:\n", count
  printf "[100]INT a:\nINT x:\nSEQ\n  x := 1\n  SEQ i = 0 FOR 100\n    a[i] := i\n"
  if (kind == "guards") printf "  PAR\n    c[%d] ! 1\n    ALT\n", count - 1
  for (n = 0; n < count; n++)
    if (kind == "loops") printf "  SEQ i = 0 FOR 50 + (a[3] /\\ 31)\n    a[i] := (a[i] + %d) /\\ 1023\n", n
    else if (kind == "procs") printf "  p%d (a, x)\n", n
    else printf "      c[%d] ? x\n        x := x + %d\n", n, n
  print "  ASSERT ((x + a[5]) >= 0)"
}
