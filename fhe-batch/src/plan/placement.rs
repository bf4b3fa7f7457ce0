//! Where to bootstrap: a shortest path over cuts of the graph.
//!
//! Steps are ranked by their depth. A cut lies between two ranks, and the steps between two cuts are
//! a segment. A value that enters a segment with too few levels is bootstrapped at its first cut. The
//! cheapest way to reach a cut is the cheapest way to an earlier one, and one more segment.

use super::step::{Edge, Kind, Step};

/// The levels of a bootstrapping chain, and what work costs on it.
#[derive(Clone, Copy)]
pub(super) struct Costs {
    /// A bootstrap takes this level and gives `top`.
    pub floor: usize,
    pub top: usize,
    /// A key switch costs `base + slope · level`.
    pub base: f64,
    pub slope: f64,
    /// One real vector.
    pub single: f64,
    /// Two real vectors, or a complex one.
    pub pair: f64,
}

/// When a step with slack runs.
#[derive(Clone, Copy)]
pub(super) enum Timing {
    Early,
    Late,
}

/// Steps in the order of their depth.
pub(super) struct Timeline<'a> {
    steps: &'a [Step],
    /// Key switches, by step.
    weights: &'a [f64],
    /// What a bootstrap of each step's result costs beyond its time, in bootstraps.
    penalties: &'a [f64],
    rank: Vec<usize>,
    by_rank: Vec<Vec<usize>>,
    /// The highest rank among a step's users.
    last_use: Vec<usize>,
    users: Vec<usize>,
}

/// Steps with their bootstraps among them.
#[derive(Clone)]
pub(super) struct Placed {
    pub steps: Vec<Step>,
    /// Never falling. Bootstraps belong to the segment that they end.
    pub segments: Vec<usize>,
    pub outputs: Vec<usize>,
}

/// A value that crosses a cut.
#[derive(Clone, Copy, Default)]
struct Crossing {
    /// The highest level that it could have.
    available: usize,
    /// The level at which its computation has been paid for.
    paid: usize,
    /// Its share of the key switches since the last bootstraps, which all rise if it must.
    weight: f64,
}

/// The cheapest known way to a cut. Cut `i` comes before rank `i`.
#[derive(Clone, Default)]
struct Path {
    cost: f64,
    previous: usize,
    /// At the previous cut.
    bootstrapped: Vec<usize>,
    /// Sorted by step.
    crossing: Vec<(usize, Crossing)>,
}

impl Path {
    fn get(&self, step: usize) -> Crossing {
        self.crossing[self.crossing.partition_point(|entry| entry.0 < step)].1
    }
}

/// Each step's distance in levels from the inputs.
pub(super) fn depths(steps: &[Step]) -> Vec<usize> {
    let mut depths = Vec::with_capacity(steps.len());
    for step in steps {
        depths.push(step.edges.iter().map(|e| depths[e.from] + e.depth).max().unwrap_or(0));
    }
    depths
}

impl<'a> Timeline<'a> {
    pub fn new(steps: &'a [Step], weights: &'a [f64], penalties: &'a [f64], when: Timing) -> Self {
        let (mut depth, count) = (depths(steps), steps.len());
        let (mut latest, mut users) = (vec![None::<usize>; count], vec![0; count]);
        let mut only_multiplied = vec![true; count];
        for (id, step) in steps.iter().enumerate().rev() {
            if let (Timing::Late, Some(latest)) = (when, latest[id]) {
                depth[id] = latest;
            }
            let fans_out =
                matches!(step.kind, Kind::Rotate(_) | Kind::Conjugate) && only_multiplied[id];
            for edge in &step.edges {
                let due = depth[id] - edge.depth;
                latest[edge.from] = Some(latest[edge.from].map_or(due, |known| known.min(due)));
                only_multiplied[edge.from] &= edge.depth > 0 || fans_out;
                users[edge.from] += 1;
            }
        }
        // At one depth come products, then the sums that gather them, then the rotations that fan
        // out to the next products. The narrowest cut is usually between two of those.
        let mut times: Vec<usize> = Vec::with_capacity(count);
        for (id, step) in steps.iter().enumerate() {
            let time = match step.kind {
                Kind::Input(_) => 0,
                Kind::Rotate(_) | Kind::Conjugate if only_multiplied[id] => 3 * depth[id] + 2,
                _ => 3 * depth[id] + usize::from(step.depth() == 0),
            };
            times.push(step.edges.iter().map(|edge| times[edge.from]).fold(time, usize::max));
        }
        let mut distinct = times.clone();
        distinct.sort_unstable();
        distinct.dedup();
        let rank: Vec<_> = times.iter().map(|t| distinct.partition_point(|d| d < t)).collect();
        let (mut by_rank, mut last_use) = (vec![Vec::new(); distinct.len()], vec![0; count]);
        for (id, step) in steps.iter().enumerate() {
            by_rank[rank[id]].push(id);
            step.edges.iter().for_each(|e| last_use[e.from] = rank[id].max(last_use[e.from]));
        }
        Self { steps, weights, penalties, rank, by_rank, last_use, users }
    }

    /// The estimated cost and the steps of the cheapest placement. No step may be deeper than the
    /// levels between bootstraps.
    pub fn place(&self, costs: &Costs, outputs: &[usize]) -> (f64, Placed) {
        let (count, window) = (self.steps.len(), 4 * costs.top);
        let mut paths = vec![Path::default()];
        let (mut needs, mut scratch) = (vec![(0, 0); count], vec![Crossing::default(); count]);
        for end in 1..=self.by_rank.len() {
            let (mut path, entering) = self.best_segment(costs, &paths, end, window, &mut needs);
            let from = &paths[path.previous];
            from.crossing.iter().for_each(|&(id, crossing)| scratch[id] = crossing);
            for (id, need) in entering {
                if need > scratch[id].available {
                    scratch[id] = Crossing { available: costs.top, paid: costs.top, weight: 0.0 };
                    path.bootstrapped.push(id);
                }
                scratch[id].paid = need.max(scratch[id].paid);
            }
            let inside = || self.by_rank[path.previous..end].iter().flatten().copied();
            for id in inside() {
                scratch[id] = self.crossing(costs, id, needs[id].1, &scratch);
            }
            let all = from.crossing.iter().map(|entry| entry.0).chain(inside());
            let crosses = |&id: &usize| self.last_use[id] >= end && !self.is_input(id);
            path.crossing = all.filter(crosses).map(|id| (id, scratch[id])).collect();
            path.crossing.sort_by_key(|entry| entry.0);
            paths.push(path);
            if let Some(stale) = end.checked_sub(window) {
                paths[stale].crossing = Vec::new();
            }
        }
        (paths[self.by_rank.len()].cost, self.assemble(&paths, outputs))
    }

    fn is_input(&self, id: usize) -> bool {
        self.steps[id].edges.is_empty()
    }

    /// The cheapest path to cut `end`, and the levels needed of the values that enter its last
    /// segment. `needs` is left with `(end, level)` for that segment's steps.
    fn best_segment(
        &self,
        costs: &Costs,
        paths: &[Path],
        end: usize,
        window: usize,
        needs: &mut [(usize, usize)],
    ) -> (Path, Vec<(usize, usize)>) {
        let (mut best, mut chosen) = (Path { cost: f64::INFINITY, ..Path::default() }, Vec::new());
        let (mut entering, mut work) = (Vec::new(), 0.0);
        // Whatever is used after the cut must be able to bootstrap there.
        let least = |id: usize| if self.last_use[id] >= end { costs.floor } else { 0 };
        'longer: for start in (end.saturating_sub(window)..end).rev() {
            for &id in self.by_rank[start].iter().rev() {
                if needs[id].0 != end {
                    needs[id] = (end, least(id));
                }
                let step = &self.steps[id];
                let level = if step.kind.is_bootstrap() { costs.floor } else { needs[id].1 };
                work += self.weights[id] * (costs.base + costs.slope * level as f64);
                for edge in &step.edges {
                    if level + edge.depth > costs.top {
                        break 'longer;
                    }
                    let need = &mut needs[edge.from];
                    if need.0 != end {
                        *need = (end, least(edge.from));
                        entering.extend((!self.is_input(edge.from)).then_some(edge.from));
                    }
                    need.1 = need.1.max(level + edge.depth);
                }
            }
            entering.retain(|&id| self.rank[id] < start);
            let entry = self.entry_cost(costs, &paths[start], &entering, needs);
            let cost = paths[start].cost + entry + work;
            if cost <= best.cost {
                (best.cost, best.previous) = (cost, start);
                chosen.clear();
                chosen.extend(entering.iter().map(|&id| (id, needs[id].1)));
            }
        }
        (best, chosen)
    }

    /// Bringing `entering` to the levels needed: by a bootstrap, or by computing it higher up.
    fn entry_cost(
        &self,
        costs: &Costs,
        from: &Path,
        entering: &[usize],
        needs: &[(usize, usize)],
    ) -> f64 {
        let (mut cost, mut halves) = (0.0, 0_u32);
        for &id in entering {
            let (crossing, need) = (from.get(id), needs[id].1);
            if need <= crossing.available {
                cost += crossing.weight * costs.slope * need.saturating_sub(crossing.paid) as f64;
            } else {
                cost += self.penalties[id] * costs.single;
                halves += if self.steps[id].range.real { 1 } else { 2 };
            }
        }
        cost + f64::from(halves / 2) * costs.pair + f64::from(halves % 2) * costs.single
    }

    fn crossing(&self, costs: &Costs, id: usize, paid: usize, known: &[Crossing]) -> Crossing {
        let mut crossing = Crossing { available: costs.top, paid, weight: self.weights[id] };
        for edge in self.steps[id].edges.iter().filter(|_| !self.steps[id].kind.is_bootstrap()) {
            let operand = match self.is_input(edge.from) {
                true => Crossing { available: costs.top, ..Crossing::default() },
                false => known[edge.from],
            };
            crossing.available = crossing.available.min(operand.available - edge.depth);
            crossing.weight += operand.weight / self.users[edge.from] as f64;
        }
        crossing
    }

    fn assemble(&self, paths: &[Path], outputs: &[usize]) -> Placed {
        let back = |&end: &usize| Some(paths[end].previous).filter(|&start| start > 0);
        let ends: Vec<usize> = std::iter::successors(Some(self.by_rank.len()), back).collect();
        let (mut steps, mut segments, mut segment) = (Vec::new(), Vec::new(), 0);
        // An output is the value as it was computed, and later users take its bootstrap.
        let (mut first, mut newest) = (vec![0; self.steps.len()], vec![0; self.steps.len()]);
        for &end in ends.iter().rev() {
            let path = &paths[end];
            for &id in &path.bootstrapped {
                let Step { range, node, .. } = self.steps[id];
                let edges = vec![Edge { from: newest[id], depth: 0 }];
                newest[id] = steps.len();
                steps.push(Step { kind: Kind::Bootstrap { real: range.real }, edges, range, node });
                segments.push(segment);
            }
            segment += usize::from(!path.bootstrapped.is_empty());
            for &id in self.by_rank[path.previous..end].iter().flatten() {
                let mut step = self.steps[id].clone();
                step.edges.iter_mut().for_each(|edge| edge.from = newest[edge.from]);
                (first[id], newest[id]) = (steps.len(), steps.len());
                steps.push(step);
                segments.push(segment);
            }
        }
        Placed { steps, segments, outputs: outputs.iter().map(|&id| first[id]).collect() }
    }
}
