//! A table whose changes can be taken back.

/// A table by small index.
pub(super) struct Scoped<T> {
    slots: Vec<Option<T>>,
    /// What each change replaced.
    log: Vec<(usize, Option<T>)>,
}

/// A state to go back to.
#[derive(Clone, Copy)]
pub(super) struct Mark(usize);

impl<T> Default for Scoped<T> {
    fn default() -> Self {
        Scoped {
            slots: Vec::new(),
            log: Vec::new(),
        }
    }
}

impl<T> Scoped<T> {
    pub(super) fn get(&self, index: usize) -> Option<&T> {
        self.slots.get(index)?.as_ref()
    }

    pub(super) fn set(&mut self, index: usize, value: T) {
        if self.slots.len() <= index {
            self.slots.resize_with(index + 1, || None);
        }
        self.log.push((index, self.slots[index].replace(value)));
    }

    pub(super) fn mark(&self) -> Mark {
        Mark(self.log.len())
    }

    pub(super) fn restore(&mut self, mark: Mark) {
        for (index, old) in self.log.drain(mark.0..).rev() {
            self.slots[index] = old;
        }
    }
}
