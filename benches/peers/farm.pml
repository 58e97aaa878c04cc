/* examples/verify/farm.occ. Promela has no replicated guard, so results share one channel and
   say whose they are. */
chan task[WORKERS] = [0] of { int };
chan result = [0] of { byte, int };

active [WORKERS] proctype worker() {
  int n;
  result ! _pid, 0;
  task[_pid] ? n;
  do
  :: n != 0 -> result ! _pid, n * n; task[_pid] ? n
  :: else -> break
  od
}

active proctype farmer() {
  int next = 1, live = WORKERS, sum = 0, square;
  byte w;
  do
  :: live > 0 ->
     result ? w, square;
     sum = sum + square;
     if
     :: next <= TASKS -> task[w] ! next; next++
     :: else -> task[w] ! 0; live--
     fi;
     w = 0; square = 0
  :: else -> break
  od;
  assert(6 * sum == TASKS * (TASKS + 1) * (2 * TASKS + 1))
}
