use loom::sync::Arc;
use loom::thread;

use crate::census::Census;
use crate::inbox::Inbox;
use crate::{Unguarded, check};

/// An inbox, and the links of the items at addresses 2 and 3.
struct Post {
    inbox: Inbox,
    links: [Unguarded; 2],
}

impl Post {
    fn send(&self, item: usize) -> bool {
        (self.inbox).post(item, |next| self.links[item - 2].0.set(next as u32))
    }

    fn take(&self) -> Vec<usize> {
        let (mut items, mut item) = (Vec::new(), self.inbox.take());
        while item != 0 {
            items.push(item);
            item = self.links[item - 2].0.get() as usize;
        }
        items
    }
}

/// A sender keeps what is refused, and steals back what it can.
#[test]
fn every_item_has_one_taker_and_none_is_left_in_a_closed_inbox() {
    check(|| {
        let post = Arc::new(Post {
            inbox: Inbox::new(),
            links: Default::default(),
        });
        post.inbox.open();
        let senders = [2, 3].map(|item| {
            let post = post.clone();
            thread::spawn(move || match (post.send(item), item) {
                (false, _) => vec![item],
                (true, 2) => post.take(),
                (true, _) => Vec::new(),
            })
        });
        let mut taken = Vec::new();
        while !post.inbox.close() {
            taken.extend(post.take());
        }
        taken.extend(senders.into_iter().flat_map(|s| s.join().unwrap()));
        taken.sort();
        assert_eq!(taken, [2, 3]);
    });
}

#[test]
fn a_low_process_runs_once_and_only_after_the_high_one_has_left() {
    check(|| {
        let census = Arc::new(Census::new());
        assert!(!census.enter(2));
        assert!(census.enter(1));
        let has_left = Arc::new(crate::sync::AtomicUsize::new(0));
        let high = (census.clone(), has_left.clone());
        let high = thread::spawn(move || {
            high.1.store(1, crate::sync::Ordering::Relaxed);
            high.0.leave(1)
        });
        let admitted = census.admit(2, 'l', |process| process);
        if admitted.is_some() {
            assert_eq!(has_left.load(crate::sync::Ordering::Relaxed), 1);
        }
        let released = high.join().unwrap();
        assert_eq!(admitted.into_iter().chain(released).count(), 1);
    });
}
