//! Proposing the rows whose codes are nearest to the query's in Hamming distance.

use kithdb_formats::{Result, set_bits};

use super::encoder::Workspace;
use super::file::Hashes;
use crate::kernels::{Isa, LINE};
use crate::{Account, Eligible, Index, PointCheck, Proposal, Request, Scratch};

/// What it costs to note a row that is among the nearest so far.
const CONTENDER_COST: u64 = 6;

/// The memory that Hamming searches reuse.
#[derive(Default)]
struct HashScratch {
    position: Vec<f32>,
    work: Workspace,
    contenders: Contenders,
}

impl Index for Hashes {
    fn propose(
        &self,
        request: &Request<'_>,
        scratch: &mut Scratch,
        rows: &mut Vec<u32>,
    ) -> Result<Proposal> {
        let Request { effort, eligible, budget, codes, .. } = *request;
        let cost = self.encoder.cost() + self.blocks.len() as u64 * 3 / 2;
        rows.clear();
        if budget.is_some_and(|budget| cost + codes.rerank_cost(effort) > budget) {
            return Ok(Proposal::default());
        }
        let HashScratch { position, work, contenders } = scratch.of();
        self.space.place_query(request.query, position);
        let code = self.encoder.encode(position, work);
        contenders.select(code, self.blocks.all()?, self.space.shape.rows, eligible, effort, rows);
        let cost = cost + CONTENDER_COST * contenders.0.len() as u64;
        Ok(Proposal { scored: rows.len(), cost })
    }

    fn account(&self, work: Proposal, _: &mut Scratch) -> Account {
        let has_scanned = work.cost > 0;
        Account { examined: usize::from(has_scanned) * self.space.shape.rows as usize, pages: None }
    }

    fn check(&self) -> Result<()> {
        self.check_padding()
    }

    fn point_check(&self) -> Result<PointCheck<'_>> {
        Ok(Box::new(|first, points| self.check_codes(first, points)))
    }

    fn describe(&self) -> String {
        let layers = if self.encoder.layers == 2 { " in two layers" } else { "" };
        format!("{} bits{layers} from {} pivots", self.encoder.bits(), self.encoder.pivots.len())
    }
}

/// The rows that were among the nearest when the scan passed them, with their distances.
#[derive(Default)]
struct Contenders(Vec<(u32, u8)>);

impl Contenders {
    /// Appends to `nearest` the `wanted` eligible rows nearest to `code`, the first on a tie.
    ///
    /// Distances are small integers, so a count of the rows at each tells which can no longer make
    /// it. Soon the scan passes over most blocks with one comparison.
    fn select(
        &mut self,
        code: &[u8],
        blocks: &[[u8; LINE]],
        rows: u32,
        eligible: Eligible<'_>,
        wanted: usize,
        nearest: &mut Vec<u32>,
    ) {
        // `inside` rows are nearer than `edge`. They are too few, and with those at it enough.
        let (mut counts, mut edge, mut inside) = ([0; 256], 256, 0);
        self.0.clear();
        Isa::best().hamming_scan(code, blocks, |block, within, distances| {
            let first = (block * LINE) as u32;
            let present = !u64::MAX.unbounded_shl(rows - first);
            for lane in set_bits(within & present & !eligible.excluded.word(block)) {
                if !eligible.masked.contains(&(first + lane)) {
                    let distance = distances[lane as usize];
                    self.0.push((first + lane, distance));
                    counts[usize::from(distance)] += 1;
                    inside += 1;
                }
            }
            while inside >= wanted && edge > 0 {
                edge -= 1;
                inside -= counts[edge];
            }
            edge.checked_sub(1).map(|limit| limit as u8)
        });
        let mut spare = wanted - inside;
        for &(row, distance) in &self.0 {
            let is_at_edge = usize::from(distance) == edge && spare > 0;
            spare -= usize::from(is_at_edge);
            if usize::from(distance) < edge || is_at_edge {
                nearest.push(row);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use kithdb_formats::RowSet;
    use rand::Rng;

    use super::*;
    use crate::learned::hashing::file::block_of;
    use crate::testing::rng;

    #[test]
    fn the_selection_is_that_of_a_stable_sort() {
        let (mut rng, excluded) = (rng(1), RowSet::from_iter((0..1000).step_by(3)));
        let eligible = Eligible { excluded: &excluded, masked: &[500] };
        for bytes in [1, 9] {
            let codes: Vec<u8> = (0..1000 * bytes).map(|_| rng.random::<u8>() & 0x37).collect();
            let blocks = codes.chunks(LINE * bytes).flat_map(|codes| block_of(codes, bytes));
            let (blocks, query) = (Vec::from_iter(blocks), &codes[500 * bytes..][..bytes]);
            let mut ranked: Vec<u32> = (0..1000).filter(|&row| eligible.contains(row)).collect();
            ranked.sort_by_key(|&row| {
                let pairs = query.iter().zip(&codes[row as usize * bytes..]);
                pairs.map(|(a, b)| (a ^ b).count_ones()).sum::<u32>()
            });
            for wanted in [1, 7, 100, ranked.len(), 5000] {
                let (mut found, mut expected) = (Vec::new(), ranked.clone());
                Contenders::default().select(query, &blocks, 1000, eligible, wanted, &mut found);
                expected.truncate(wanted);
                expected.sort_unstable();
                assert_eq!(found, expected, "{wanted} of {bytes} bytes");
            }
        }
    }
}
