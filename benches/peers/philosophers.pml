/* examples/verify/philosophers.occ, channel for channel. */
mtype = { take, drop, enter, leave };
chan left[SEATS] = [0] of { mtype };
chan right[SEATS] = [0] of { mtype };

#ifdef BUTLER
/* Promela has no replicated guard, so all philosophers share each door. */
chan door_in = [0] of { mtype };
chan door_out = [0] of { mtype };

active proctype butler() {
  byte seated = 0;
  do
  :: seated < SEATS - 1 ->
     if
     :: door_in ? enter -> seated++
     :: door_out ? leave -> seated--
     fi
  :: else -> door_out ? leave -> seated--
  od
}
#endif

proctype philosopher(chan l, r) {
  do
  ::
#ifdef BUTLER
     door_in ! enter;
#endif
     l ! take; r ! take; l ! drop; r ! drop;
#ifdef BUTLER
     door_out ! leave
#endif
  od
}

proctype fork(chan l, r) {
  do
  :: l ? take -> l ? drop
  :: r ? take -> r ? drop
  od
}

init {
  byte i;
  atomic {
    for (i : 0 .. SEATS - 1) {
      run philosopher(left[i], right[i]);
      run fork(left[i], right[(i + SEATS - 1) % SEATS])
    }
  }
}
