//! Which workers are active, and how work passes between them.
//!
//! A run queue is private, so an idle worker steals by showing that it is hungry, and a busy one
//! hands it a batch. That keeps atomic instructions off the common path, and allows more:
//!
//! **A worker that is the only active one may run alone**, using plain loads and stores on channel
//! words. No other becomes active until that worker has itself agreed to share.
//!
//! A worker that only computes may stand apart. It then does not count against a lone one, and must
//! rejoin before it touches a channel word.

use crate::sync::{AtomicUsize, Condvar, Mutex, Ordering, lock, wait};

/// How the pool gets a thread's attention. It is used with the pool's lock held.
pub(crate) trait Bell {
    /// Makes a worker that is active check in soon.
    fn attend(&self, worker: usize);
    /// Wakes the worker that waits for I/O.
    fn interrupt(&self);
    /// Makes the clock call [`Pool::tick`] again.
    fn start_clock(&self);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Status {
    Alone,
    Sharing,
    Apart,
    /// Idle, and soon to call [`Pool::rest`] without being woken.
    Awake,
    Waiting,
    Parked,
}

struct Seat<B> {
    status: Status,
    /// Whether it is between checking in and resting, and so may be changing workspaces.
    running: bool,
    /// Whether its processes compute enough between communications to be worth sharing.
    coarse: bool,
    mail: Vec<B>,
}

impl<B> Seat<B> {
    fn is_active(&self) -> bool {
        self.communicates() || self.status == Status::Apart
    }

    fn communicates(&self) -> bool {
        matches!(self.status, Status::Alone | Status::Sharing)
    }
}

struct State<B> {
    seats: Vec<Seat<B>>,
    active: usize,
    /// The worker that waits for I/O. There is one whenever none is active.
    waiter: Option<usize>,
    pauses: usize,
    /// How many workers wait in [`Pool::rejoin`].
    rejoining: usize,
    stopped: bool,
    clock_runs: bool,
    /// Whether a worker has been activated since the last tick.
    stirred: bool,
}

/// What an active worker says of its processes when it checks in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Load {
    /// They only chat.
    Fine,
    /// They compute enough between communications to be worth sharing.
    Coarse,
    /// The next to run is in the middle of a long computation.
    Hog,
}

/// How a worker runs until it next checks in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    Alone,
    Sharing,
    /// It must rejoin before it does anything but compute.
    Apart,
}

/// What an active worker learns when it checks in.
pub(crate) struct Orders<B> {
    pub(crate) mail: Vec<B>,
    pub(crate) mode: Mode,
}

/// What a worker with nothing to run does next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Rest {
    /// Check in: there is mail, or the pool has stopped.
    CheckIn,
    /// Wait for I/O, then rest again.
    Wait,
    /// Call [`Pool::park`], then rest again.
    Park,
}

/// The workers of a machine, passing batches of type `B`.
pub(crate) struct Pool<B> {
    state: Mutex<State<B>>,
    parked: Vec<Condvar>,
    /// For a pause, and for a worker that rejoins.
    changed: Condvar,
    /// How many workers are idle. It is only a hint outside the lock.
    hungry: AtomicUsize,
}

impl<B> Pool<B> {
    pub(crate) fn new(workers: usize) -> Pool<B> {
        let seat = |_| Seat {
            status: Status::Awake,
            running: false,
            coarse: true,
            mail: vec![],
        };
        Pool {
            state: Mutex::new(State {
                seats: (0..workers).map(seat).collect(),
                active: 0,
                waiter: None,
                pauses: 0,
                rejoining: 0,
                stopped: false,
                clock_runs: true,
                stirred: false,
            }),
            parked: (0..workers).map(|_| Condvar::new()).collect(),
            changed: Condvar::new(),
            hungry: AtomicUsize::new(workers),
        }
    }

    pub(crate) fn hungry(&self) -> usize {
        self.hungry.load(Ordering::Relaxed)
    }

    pub(crate) fn is_idle(&self) -> bool {
        lock(&self.state).active == 0
    }

    /// An active worker collects its orders, or learns that the pool has stopped.
    ///
    /// If it has run alone, it gets to call `before_sharing` before any other can communicate.
    pub(crate) fn check_in(
        &self,
        me: usize,
        load: Load,
        mut before_sharing: impl FnMut(),
    ) -> Option<Orders<B>> {
        let mut state = lock(&self.state);
        let coarse = load != Load::Fine;
        let mode = loop {
            let mode = Self::mode(&state, me, load);
            if state.seats[me].status == Status::Alone && (mode != Mode::Alone || state.pauses > 0)
            {
                before_sharing();
                state.seats[me].status = Status::Sharing;
            }
            if state.rejoining > 0 || state.pauses > 0 {
                self.changed.notify_all();
            }
            if state.pauses == 0 {
                break mode;
            }
            state.seats[me].running = false;
            while state.pauses > 0 {
                state = wait(&self.changed, state);
            }
        };
        let running = !state.stopped;
        let seat = &mut state.seats[me];
        seat.running = running;
        seat.coarse = coarse;
        seat.status = match mode {
            Mode::Alone => Status::Alone,
            Mode::Sharing => Status::Sharing,
            Mode::Apart => Status::Apart,
        };
        let mail = std::mem::take(&mut seat.mail);
        running.then_some(Orders { mail, mode })
    }

    fn mode(state: &State<B>, me: usize, load: Load) -> Mode {
        let seats = state.seats.iter().enumerate();
        let mut others = seats.filter(|&(other, seat)| other != me && seat.communicates());
        let has_company = state.active > 1 && others.clone().next().is_some();
        // Only `rejoin` waits for a lone worker, so one that stands apart stays so beside it.
        let is_wanted_apart = |(_, seat): (usize, &Seat<B>)| {
            seat.status == Status::Alone || load == Load::Hog && !seat.coarse
        };
        if has_company && others.any(is_wanted_apart) {
            Mode::Apart
        } else if has_company || load != Load::Fine && state.seats.len() > 1 {
            Mode::Sharing
        } else {
            Mode::Alone
        }
    }

    /// A worker that stands apart shares again, as soon as no other runs alone.
    pub(crate) fn rejoin(&self, bell: &impl Bell, me: usize) {
        let mut state = lock(&self.state);
        state.seats[me].status = Status::Sharing;
        state.rejoining += 1;
        while let Some(alone) = state.seats.iter().position(|s| s.status == Status::Alone) {
            bell.attend(alone);
            state = wait(&self.changed, state);
        }
        state.rejoining -= 1;
    }

    /// Takes work from a thread that is not running processes. `from` is its seat, if it has one.
    pub(crate) fn deliver(&self, bell: &impl Bell, batch: B, from: Option<usize>) {
        let mut state = lock(&self.state);
        let seats = &state.seats;
        let alone = seats.iter().position(|seat| seat.status == Status::Alone);
        let to = alone
            .or(from)
            .or_else(|| Self::idlest(&state))
            .or_else(|| seats.iter().position(|seat| !seat.coarse))
            .unwrap_or(0);
        self.post(bell, &mut state, to, batch, from);
    }

    /// An active worker gives a batch to an idle one, and shares from then on. If none is idle, the
    /// batch comes back.
    pub(crate) fn offer(&self, bell: &impl Bell, me: usize, batch: B) -> Result<(), B> {
        let mut state = lock(&self.state);
        let Some(to) = Self::idlest(&state) else {
            return Err(batch);
        };
        state.seats[me].status = Status::Sharing;
        self.post(bell, &mut state, to, batch, None);
        Ok(())
    }

    /// A worker whose processes only chat gives them to an earlier worker whose processes do too,
    /// so that they end on one core. If there is none, the batch comes back.
    pub(crate) fn retreat(&self, bell: &impl Bell, me: usize, batch: B) -> Result<(), B> {
        let mut state = lock(&self.state);
        let earlier = state.seats[..me]
            .iter()
            .position(|seat| seat.communicates() && !seat.coarse);
        let Some(to) = earlier else { return Err(batch) };
        self.post(bell, &mut state, to, batch, None);
        Ok(())
    }

    /// The idle worker that is cheapest to wake.
    fn idlest(state: &State<B>) -> Option<usize> {
        let with = |status| state.seats.iter().position(|seat| seat.status == status);
        [Status::Awake, Status::Parked, Status::Waiting]
            .into_iter()
            .find_map(with)
    }

    fn post(
        &self,
        bell: &impl Bell,
        state: &mut State<B>,
        to: usize,
        batch: B,
        from: Option<usize>,
    ) {
        state.seats[to].mail.push(batch);
        bell.attend(to);
        match state.seats[to].status {
            Status::Alone | Status::Sharing | Status::Apart => return,
            Status::Waiting if from != Some(to) => bell.interrupt(),
            Status::Parked => self.parked[to].notify_one(),
            Status::Waiting | Status::Awake => {}
        }
        state.seats[to].status = if state.active == 0 {
            Status::Alone
        } else {
            Status::Sharing
        };
        state.active += 1;
        self.hungry
            .store(state.seats.len() - state.active, Ordering::Relaxed);
        state.stirred = true;
        if !std::mem::replace(&mut state.clock_runs, true) {
            bell.start_clock();
        }
    }

    /// A worker has nothing to run. The flag says that it was the last active one.
    pub(crate) fn rest(&self, bell: &impl Bell, me: usize) -> (Rest, bool) {
        let mut state = lock(&self.state);
        state.waiter.take_if(|waiter| *waiter == me);
        if state.stopped || !state.seats[me].mail.is_empty() {
            return (Rest::CheckIn, false);
        }
        let was_active = state.seats[me].is_active();
        state.seats[me].status = Status::Awake;
        if was_active {
            state.seats[me].running = false;
            state.active -= 1;
            self.hungry
                .store(state.seats.len() - state.active, Ordering::Relaxed);
            if state.pauses > 0 || state.rejoining > 0 {
                self.changed.notify_all();
            }
            // The next active worker either has work to spare or may now run alone.
            let mut others = (me..state.seats.len()).chain(0..me);
            if let Some(other) = others.find(|&other| state.seats[other].is_active()) {
                bell.attend(other);
            }
        }
        let waits = *state.waiter.get_or_insert(me) == me;
        state.seats[me].status = if waits {
            Status::Waiting
        } else {
            Status::Parked
        };
        let was_last = was_active && state.active == 0;
        (if waits { Rest::Wait } else { Rest::Park }, was_last)
    }

    /// Sleeps until there is something for this worker to do.
    pub(crate) fn park(&self, me: usize) {
        let mut state = lock(&self.state);
        while state.seats[me].status == Status::Parked && !state.stopped {
            state = wait(&self.parked[me], state);
        }
    }

    /// Has a parked worker wait for I/O if none does, since the active ones are busy computing.
    pub(crate) fn appoint_waiter(&self) {
        let mut state = lock(&self.state);
        let parked = state
            .seats
            .iter()
            .position(|seat| seat.status == Status::Parked);
        if let (None, Some(worker)) = (state.waiter, parked) {
            state.seats[worker].status = Status::Awake;
            self.parked[worker].notify_one();
        }
    }

    fn attend_all(bell: &impl Bell, state: &State<B>) {
        (0..state.seats.len())
            .filter(|&i| state.seats[i].is_active())
            .for_each(|i| bell.attend(i));
    }

    /// A timeslice has passed. False means that the clock may sleep until it is started again.
    pub(crate) fn tick(&self, bell: &impl Bell) -> bool {
        let mut state = lock(&self.state);
        Self::attend_all(bell, &state);
        state.clock_runs = std::mem::take(&mut state.stirred) || state.active > 0;
        state.clock_runs
    }

    pub(crate) fn stop(&self, bell: &impl Bell) {
        let mut state = lock(&self.state);
        state.stopped = true;
        Self::attend_all(bell, &state);
        self.parked.iter().for_each(Condvar::notify_one);
        bell.interrupt();
    }

    /// Calls `look`, with the undelivered mail, while no worker runs.
    pub(crate) fn while_paused<R>(&self, bell: &impl Bell, look: impl FnOnce(&[&B]) -> R) -> R {
        let mut state = lock(&self.state);
        state.pauses += 1;
        Self::attend_all(bell, &state);
        while state.seats.iter().any(|seat| seat.running) {
            state = wait(&self.changed, state);
        }
        let result = look(
            &state
                .seats
                .iter()
                .flat_map(|seat| &seat.mail)
                .collect::<Vec<&B>>(),
        );
        state.pauses -= 1;
        self.changed.notify_all();
        result
    }
}
