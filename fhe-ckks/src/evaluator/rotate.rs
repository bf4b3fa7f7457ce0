//! HROTATE, conjugation and sums over slots. None takes a level.

use fhe_math::frobenius;

use super::{Evaluator, Switcher};
use crate::keys::Role;
use crate::{Ciphertext, Error, Result};

impl Evaluator {
    /// The paper's HROTATE: slot `i` takes slot `i + step`, cyclically.
    ///
    /// A step with no key of its own is composed of up to `log₂ slots` that have one.
    pub fn rotate(&self, x: &Ciphertext, step: isize) -> Result<Ciphertext> {
        let x = self.rescale(x)?;
        self.follow(&self.route(step, x.level())?, x)
    }

    fn follow(&self, route: &[usize], x: Ciphertext) -> Result<Ciphertext> {
        route.iter().try_fold(x, |x, &hop| self.rotate_ring(&x, hop))
    }

    /// `x` rotated by each of `steps`. They share their ModUp, which is most of the work.
    pub fn rotate_many(&self, x: &Ciphertext, steps: &[isize]) -> Result<Vec<Ciphertext>> {
        let x = self.rescale(x)?;
        let routes =
            steps.iter().map(|&step| self.route(step, x.level())).collect::<Result<Vec<_>>>()?;
        if routes.iter().filter(|route| !route.is_empty()).count() < 2 {
            return routes.iter().map(|route| self.follow(route, x.clone())).collect();
        }
        let switcher = Switcher::of(self, &x);
        let raised = switcher.hoist(&x)?;
        let hoisted = |route: &Vec<usize>| {
            let Some((&first, rest)) = route.split_first() else { return Ok(x.clone()) };
            let key = self.keys.get(Role::Rotation(first), x.level())?;
            let target = switcher.mod_down().mapped(frobenius::rotation(self.params().n(), first));
            let sums = switcher.hoisted(&x, &raised, key);
            self.follow(rest, x.with(self.backend().sum_products(&sums, target)?))
        };
        routes.iter().map(hoisted).collect()
    }

    /// The complex conjugate of every slot.
    pub fn conjugate(&self, x: &Ciphertext) -> Result<Ciphertext> {
        self.switch_key(x, Role::Conjugation, frobenius::conjugation(self.params().n()))
    }

    /// The sum of all slots, in every slot.
    pub fn sum_slots(&self, x: &Ciphertext) -> Result<Ciphertext> {
        self.sum_window(x, self.params().slots())
    }

    /// Slot `i` takes the sum of the `width` slots from `i` on, cyclically.
    pub fn sum_window(&self, x: &Ciphertext, width: usize) -> Result<Ciphertext> {
        let slots = self.params().slots();
        let allowed = format_args!("from 1 to the {slots} slots");
        Error::check_option((1..=slots).contains(&width), "width", width, allowed)?;
        // `block` sums 2^bit slots, and `rest` as many as the lower bits of the width say.
        let (mut block, mut rest) = (self.rescale(x)?, None);
        let join = |block: &Ciphertext, rest: Option<&Ciphertext>, bit: u32| match rest {
            Some(rest) => self.add(block, &self.rotate(rest, 1 << bit)?),
            None => Ok(block.clone()),
        };
        for bit in 0..width.ilog2() {
            if width >> bit & 1 == 1 {
                rest = Some(join(&block, rest.as_ref(), bit)?);
            }
            block = join(&block, Some(&block), bit)?;
        }
        join(&block, rest.as_ref(), width.ilog2())
    }

    /// A rotation of the ring's N/2 slots, by the key of exactly this step.
    #[doc(hidden)]
    pub fn rotate_ring(&self, x: &Ciphertext, step: usize) -> Result<Ciphertext> {
        self.switch_key(x, Role::Rotation(step), frobenius::rotation(self.params().n(), step))
    }

    pub(super) fn switch_key(&self, x: &Ciphertext, role: Role, galois: u32) -> Result<Ciphertext> {
        let x = self.rescale(x)?;
        Switcher::of(self, &x).apply(&x, self.keys.get(role, x.level())?, galois)
    }

    /// The fewest held steps that add up to `step`, by breadth-first search.
    fn route(&self, step: isize, level: usize) -> Result<Vec<usize>> {
        let (slots, goal) = (self.params().slots(), self.params().normal_step(step));
        if goal == 0 || self.keys.get(Role::Rotation(goal), level).is_ok() {
            return Ok(Vec::from_iter((goal != 0).then_some(goal)));
        }
        let held: Vec<usize> = self.keys.rotation_steps(level).filter(|&hop| hop < slots).collect();
        let (mut last_hop, mut frontier) = (vec![0; slots], vec![0]);
        for _ in 0..slots.ilog2() {
            for from in std::mem::take(&mut frontier) {
                for &hop in &held {
                    let to = (from + hop) % slots;
                    if to != 0 && last_hop[to] == 0 {
                        last_hop[to] = hop;
                        frontier.push(to);
                    }
                }
            }
            if last_hop[goal] != 0 {
                let back =
                    |&at: &usize| Some((at + slots - last_hop[at]) % slots).filter(|&at| at != 0);
                return Ok(std::iter::successors(Some(goal), back)
                    .map(|at| last_hop[at])
                    .collect());
            }
        }
        Err(Error::MissingRotationKey { step, level })
    }
}
