//! The invariants of a stored forest.

use kithdb_formats::Result;

use super::forest::Forest;
use super::rounded::Vector;
use super::scheme::MAX_DEPTH;
use crate::codes::ByteCode;

/// The way up from each row to a root.
pub(super) struct Survey {
    /// For each node but the roots, its parent.
    parents: Vec<u32>,
    /// For each row, its leaf in one tree. The trees take turns, so that every tree is put to the
    /// test while a row costs one descent.
    homes: Vec<u32>,
}

impl Forest {
    /// Verifies that the nodes form trees, laid out in order, and that each holds every row once.
    pub fn survey(&self) -> Result<Survey> {
        let (rows, trees) = (self.space.shape.rows as usize, self.plan.trees);
        let mut survey = Survey { parents: vec![0; self.nodes.len()], homes: vec![0; rows] };
        let (mut next_node, mut next_slot) = (trees as usize, 0);
        for tree in 0..trees {
            let (mut is_held, mut stack) = (vec![false; rows], vec![(tree, 0)]);
            while let Some((at, depth)) = stack.pop() {
                let node = self.node(at)?;
                let corrupt =
                    |problem| Err(self.nodes.corrupt(at as usize, format!("node {at} {problem}")));
                let next = if node.is_leaf() { &mut next_slot } else { &mut next_node };
                if node.span().is_empty() || node.span().start != *next || depth > MAX_DEPTH {
                    return corrupt("is empty, out of place or too deep");
                }
                *next = node.span().end;
                if node.is_leaf() {
                    for &row in self.rows_of(&node)? {
                        if std::mem::replace(&mut is_held[row as usize], true) {
                            return corrupt("has a row that its tree holds already");
                        }
                        if row % trees == tree {
                            survey.homes[row as usize] = at;
                        }
                    }
                } else if self.scheme.are_siblings(self.nodes.slice(node.span())?, self.space.dim())
                {
                    survey.parents[node.span()].fill(at);
                    stack.extend(node.span().rev().map(|child| (child as u32, depth + 1)));
                } else {
                    return corrupt("has children whose rules are out of range");
                }
            }
            if is_held.contains(&false) {
                return Err(self.nodes.corrupt(tree as usize, format!("tree {tree} lacks a row")));
            }
        }
        if next_node != self.nodes.len() {
            return Err(self.nodes.corrupt(next_node, "a node belongs to no tree"));
        }
        Ok(survey)
    }

    pub fn check_vectors(&self) -> Result<()> {
        let mut pairs = self.scalings.all()?.iter().zip(self.vectors.all()?.chunks(self.stride));
        match pairs.position(|(scaling, bytes)| !scaling.fits(bytes)) {
            Some(at) => Err(self.scalings.corrupt(at, "a scaling does not match its vector")),
            None => Ok(()),
        }
    }

    /// Verifies that the rows from `first` on obey every rule above them.
    pub fn check_points(&self, survey: &Survey, first: u32, points: &[f32]) -> Result<()> {
        let (mut position, mut code) = (Vec::new(), ByteCode::default());
        let (mut vectors, mut dots, width) = (Vec::new(), Vec::new(), self.space.shape.dim);
        for (row, point) in (first..).zip(points.chunks(width)) {
            point.clone_into(&mut position);
            self.space.place_row(&mut position);
            let point = Vector::round(&position, width, &mut code);
            let mut at = survey.homes[row as usize];
            while at >= self.plan.trees {
                let above = survey.parents[at as usize];
                let parent = self.node(above)?;
                vectors.clear();
                vectors.extend(self.vectors_of(&parent));
                self.dots(point, &vectors, &mut dots)?;
                let fork = self.fork(&parent, point, &dots)?;
                if !self.scheme.admits(&fork, (at - parent.first) as usize) {
                    let problem = format!("row {row} does not belong below node {at}");
                    return Err(self.nodes.corrupt(at as usize, problem));
                }
                at = above;
            }
        }
        Ok(())
    }
}
