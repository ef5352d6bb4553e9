//! Tasks that are submitted together, and the order that their references ask for.

use super::NewTask;
use crate::model::*;

#[derive(Debug, Clone, Default)]
pub struct Batch {
    pub tasks: Vec<NewTask>,
    /// Positions in `tasks`, each after those that it depends on and otherwise as given.
    pub(super) order: Vec<usize>,
    /// Whether errors say which entry they are about.
    numbered: bool,
}

impl Batch {
    pub fn plan(tasks: Vec<NewTask>, numbered: bool) -> Result<Self> {
        let mut batch = Self { order: Vec::with_capacity(tasks.len()), tasks, numbered };
        batch.resolve_references()?;
        batch.sort().map(|()| batch)
    }

    /// Whether it can change or end a task that is already live.
    pub fn may_replace(&self) -> bool {
        self.tasks.iter().any(|task| matches!(task.on_duplicate, OnDuplicate::Requeue | OnDuplicate::Supersede))
    }

    pub(super) fn locate(&self, position: usize, error: Error) -> Error {
        if self.numbered { error.at(format_args!("tasks[{position}]")) } else { error }
    }

    fn refuse(&self, position: usize, message: String) -> Error {
        self.locate(position, Error::new(ErrorCode::InvalidDependency, message))
    }

    fn resolve_references(&mut self) -> Result<()> {
        let mut positions = Map::default();
        for (position, task) in self.tasks.iter().enumerate() {
            if let Some(name) = &task.reference
                && positions.insert(name.clone(), position).is_some()
            {
                return Err(self.refuse(position, format!("the ref {name:?} is used twice; give each entry its own")));
            }
        }
        for position in 0..self.tasks.len() {
            for name in std::mem::take(&mut self.tasks[position].depends_on_refs) {
                let Some(entry) = positions.get(name.as_str()) else {
                    let name = names::clip(&name, 80);
                    return Err(self
                        .refuse(position, format!("it depends on {name:?}, but no entry of the batch has that ref")));
                };
                self.tasks[position].depends_on_entries.push(*entry);
            }
        }
        Ok(())
    }

    fn sort(&mut self) -> Result<()> {
        #[derive(Clone, Copy, PartialEq)]
        enum Mark {
            New,
            OnPath,
            Placed,
        }
        let mut marks = vec![Mark::New; self.tasks.len()];
        let mut path: Vec<(usize, usize)> = Vec::new();
        for start in 0..self.tasks.len() {
            if marks[start] == Mark::New {
                path.push((start, 0));
            }
            while let Some((position, visited)) = path.last_mut() {
                let position = *position;
                marks[position] = Mark::OnPath;
                let next = self.tasks[position].depends_on_entries.get(*visited).copied();
                *visited += 1;
                match next.map(|next| (next, marks[next])) {
                    Some((next, Mark::New)) => path.push((next, 0)),
                    Some((next, Mark::OnPath)) => return Err(self.cycle(&path, next)),
                    Some((_, Mark::Placed)) => {}
                    None => {
                        marks[position] = Mark::Placed;
                        self.order.push(position);
                        path.pop();
                    }
                }
            }
        }
        Ok(())
    }

    fn cycle(&self, path: &[(usize, usize)], back_to: usize) -> Error {
        let members = path.iter().map(|(position, _)| *position).skip_while(|position| *position != back_to);
        let names: Vec<_> =
            members.take(20).chain([back_to]).filter_map(|at| self.tasks[at].reference.as_deref()).collect();
        self.refuse(back_to, format!("the dependencies form a cycle: {}", names.join(" -> ")))
    }
}

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(crate::testing::seeded())]
    #[test]
    fn entries_follow_what_they_refer_to_unless_there_is_a_cycle(
        edges in proptest::collection::vec((0..6usize, 0..6usize), 0..7)
    ) {
        let entry = |at: usize| {
            let mut submission = Submission::new("a").allow_unknown().reference(&at.to_string());
            for (_, to) in edges.iter().filter(|(from, _)| *from == at) {
                submission = submission.depends_on_ref(&to.to_string());
            }
            submission
        };
        let mut left = edges.clone();
        while let Some(at) = left.iter().position(|(_, to)| left.iter().all(|(from, _)| from != to)) {
            left.remove(at);
        }
        match super::Intake::default().batch((0..6).map(entry).collect()) {
            Ok(Batch { order, .. }) => {
                let place = |entry| order.iter().position(|placed| placed == entry).unwrap();
                assert!(order.len() == 6 && edges.iter().all(|(from, to)| place(to) < place(from)));
            }
            Err(error) => assert!(!left.is_empty() && error.message().contains("form a cycle"), "{error}"),
        }
    }
}
