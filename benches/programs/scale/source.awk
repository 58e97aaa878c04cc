# Writes a program of about `lines` lines, all of which run: a pipeline of different procedures.
BEGIN {
  stages = int(lines / 20)
  for (s = 0; s < stages; s++) {
    print "PROC stage" s " (CHAN OF INT in, out)"
    print "  [8]INT seen:"
    print "  INT x, total:"
    print "  SEQ"
    print "    in ? x"
    print "    SEQ i = 0 FOR SIZE seen"
    print "      seen[i] := (x + i) \\ " s + 2
    print "    total := 0"
    print "    SEQ i = 0 FOR SIZE seen"
    print "      IF"
    print "        seen[i] > " s % 5
    print "          total := total + seen[i]"
    print "        TRUE"
    print "          total := total + 1"
    print "    WHILE total > 1"
    print "      total := total / 2"
    print "    out ! x + total"
    print ":"
    print ""
  }
  print "[" stages + 1 "]CHAN OF INT c:"
  print "PAR"
  print "  c[0] ! 0"
  for (s = 0; s < stages; s++)
    print "  stage" s " (c[" s "], c[" s + 1 "])"
  print "  INT x:"
  print "  SEQ"
  print "    c[" stages "] ? x"
  print "    ASSERT (x = " stages ")"
}
