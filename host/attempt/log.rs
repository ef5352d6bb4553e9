use std::collections::VecDeque;

/// Keeps the head and the tail of what is written to it.
#[derive(Default)]
pub struct Log {
    head: Vec<u8>,
    tail: VecDeque<u8>,
    dropped: u64,
    changed: bool,
}

impl Log {
    pub fn write(&mut self, bytes: &[u8], limit: usize) {
        let half = limit / 2;
        let (head, rest) = bytes.split_at(bytes.len().min(half.saturating_sub(self.head.len())));
        self.head.extend(head);
        let kept = &rest[rest.len().saturating_sub(half)..];
        let displaced = (self.tail.len() + kept.len()).saturating_sub(half).min(self.tail.len());
        self.tail.drain(..displaced);
        self.tail.extend(kept);
        self.dropped += (rest.len() - kept.len() + displaced) as u64;
        self.changed |= !bytes.is_empty();
    }

    /// The whole log, if it has changed since the last call.
    pub fn take(&mut self) -> Option<Vec<u8>> {
        std::mem::take(&mut self.changed).then(|| {
            let mut log = self.head.clone();
            if self.dropped > 0 {
                log.extend(format!("\n[{} bytes dropped]\n", self.dropped).bytes());
            }
            log.extend(&self.tail);
            log
        })
    }
}

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(crate::testing::seeded())]
    #[test]
    fn head_tail_and_count_do_not_depend_on_the_writes(writes in proptest::collection::vec("[a-z]{1,30}", 1..8)) {
        let mut log = Log::default();
        writes.iter().for_each(|text| log.write(text.as_bytes(), 20));
        let all = writes.concat();
        let expected = match all.len() {
            ..=20 => all,
            length => format!("{}\n[{} bytes dropped]\n{}", &all[..10], length - 20, &all[length - 10..]),
        };
        assert_eq!(log.take().unwrap(), expected.as_bytes());
    }
}
