-- The rates of the timers, which tick once a microsecond at every priority.

VAL INT lo.ticks.per.second IS 1000000:
VAL INT hi.ticks.per.second IS 1000000:
