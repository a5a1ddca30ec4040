//! What surrounds a cell and its faces: the geometry that every discrete term shares.

use super::{
    Grid, Load, Side,
    grid::{Face, Unknowns},
};

/// Where a velocity comes from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Velocity {
    /// An unknown, by local index.
    Unknown(u32),
    /// Zero, on a grain.
    Solid,
    /// Zero, through a slip side.
    Slip,
    /// One component of the load's velocity, at a point of a side.
    Given { axis: usize, position: [f64; 3] },
}

impl Velocity {
    /// Its value, unless it is unknown.
    pub fn given(self, load: &Load) -> f64 {
        match (self, &load.velocity) {
            (Self::Given { axis, position }, Some(profile)) => profile(position)[axis],
            _ => 0.0,
        }
    }
}

/// The next value of a face's velocity component in some direction.
#[derive(Clone, Copy, Debug)]
pub(super) struct Neighbour {
    pub velocity: Velocity,
    pub distance: f64,
}

/// A cell that shares a face with a site. It has no unknowns if it is solid.
#[derive(Clone, Copy)]
struct Adjacent {
    unknowns: Unknowns,
    width: f64,
}

impl Adjacent {
    /// The two along an axis. As a constant, that lets the lookups share most of their work.
    #[inline(always)]
    fn both<const AXIS: usize>(grid: &Grid, at: [usize; 3]) -> [Option<Self>; 2] {
        let mut both = [None; 2];
        for (end, adjacent) in both.iter_mut().enumerate() {
            if let Some(next) = grid.domain.step(at, AXIS, end) {
                *adjacent =
                    Some(Self { unknowns: grid.unknowns_at(next), width: grid.domain.widths[AXIS][next[AXIS]] });
            }
        }
        both
    }
}

/// A pore cell and the cells around it.
#[derive(Clone, Copy)]
pub(super) struct Site<'a> {
    grid: &'a Grid,
    pub at: [usize; 3],
    pub unknowns: Unknowns,
    pub size: [f64; 3],
    /// By axis and end; `None` outside the box.
    around: [[Option<Adjacent>; 2]; 3],
}

impl<'a> Site<'a> {
    #[inline]
    pub fn new(grid: &'a Grid, at: [usize; 3], unknowns: Unknowns) -> Self {
        let along_z = if grid.domain.dimensions() == 3 { Adjacent::both::<2>(grid, at) } else { [None; 2] };
        let around = [Adjacent::both::<0>(grid, at), Adjacent::both::<1>(grid, at), along_z];
        Self { grid, at, unknowns, size: grid.domain.cell_size(at), around }
    }

    /// The pore cell across a face.
    pub fn across(&self, Face { axis, end }: Face) -> Option<Self> {
        let next = self.grid.domain.step(self.at, axis, end)?;
        Some(Self::new(self.grid, next, self.grid.cell(next)?))
    }

    /// The cell with which a face's unknown is numbered, and the face as that cell sees it.
    pub fn owner(&self, face: Face) -> (Self, Face) {
        let next = (face.end == 1).then(|| self.across(face)).flatten();
        next.map_or((*self, face), |next| (next, Face { end: 0, ..face }))
    }

    pub fn area(&self, axis: usize) -> f64 {
        self.size[(axis + 1) % 3] * self.size[(axis + 2) % 3]
    }

    /// The length of a face's control volume along its axis. On a side of the box it is half a cell.
    pub fn reach(&self, Face { axis, end }: Face) -> f64 {
        (self.size[axis] + self.around[axis][end].map_or(0.0, |next| next.width)) / 2.0
    }

    /// The area of a face's control volume that looks along `direction`.
    pub fn flank(&self, face: Face, direction: usize) -> f64 {
        if direction == face.axis {
            self.area(direction)
        } else {
            self.reach(face) * self.size[3 - face.axis - direction]
        }
    }

    pub fn volume(&self, face: Face) -> f64 {
        self.opening(face) * self.reach(face)
    }

    /// The area of a face, as its flow and its pressure count it.
    #[inline]
    pub fn opening(&self, face: Face) -> f64 {
        match (!self.grid.walls.is_empty()).then(|| self.velocity(face)) {
            Some(Velocity::Unknown(index)) => self.area(face.axis) * self.grid.weight(index),
            _ => self.area(face.axis),
        }
    }

    /// Whether a face lies between a pore voxel and a solid one.
    pub fn is_step(&self, Face { axis, end }: Face) -> bool {
        self.unknowns.is_pore && self.around[axis][end].is_some_and(|next| !next.unknowns.is_pore)
    }

    /// Whether the wall that a face's velocity meets in some direction is the corner or the riser of a step.
    pub fn meets_corner(&self, face: Face, towards: Face) -> bool {
        let is_fluid =
            |site: &Self| matches!(site.velocity(towards), Velocity::Unknown(index) if !self.grid.is_porous(index));
        towards.axis == face.axis || is_fluid(self) || self.across(face).is_some_and(|other| is_fluid(&other))
    }

    /// The centre of a face.
    pub fn position(&self, Face { axis, end }: Face) -> [f64; 3] {
        let mut position = self.grid.domain.centre(self.at);
        position[axis] = self.grid.domain.edges[axis][self.at[axis] + end];
        position
    }

    /// Whether a face lies on a side of the box that is not periodic.
    pub fn is_on_side(&self, Face { axis, end }: Face) -> bool {
        self.around[axis][end].is_none()
    }

    /// The local index of the pressure across a face with an unknown, unless the face is on an open side.
    pub fn pressure_across(&self, Face { axis, end }: Face) -> Option<u32> {
        self.around[axis][end].map(|next| next.unknowns.pressure())
    }

    /// The velocity through any face of the cell.
    #[inline]
    pub fn velocity(&self, face: Face) -> Velocity {
        match self.around[face.axis][face.end] {
            Some(next) => {
                let owner = if face.end == 0 { self.unknowns } else { next.unknowns };
                owner.velocity(Face { end: 0, ..face }).map_or(Velocity::Solid, Velocity::Unknown)
            }
            None if !self.unknowns.is_pore => Velocity::Solid,
            None => self.unknowns.velocity(face).map_or_else(|| self.on_side(face, face), Velocity::Unknown),
        }
    }

    /// The neighbour, in the direction of `towards`, of a face that is numbered with this cell.
    /// There is none beyond a side on which the velocity has no normal gradient.
    #[inline(always)]
    pub fn neighbour(&self, face: Face, towards: Face) -> Option<Neighbour> {
        let Face { axis, end } = towards;
        let next = self.around[axis][end];
        let gap = || self.grid.gap(self.unknowns.velocity(face)?, towards);
        if axis == face.axis {
            let (velocity, width) = if end != face.end {
                (self.velocity(towards), self.size[axis])
            } else {
                let Adjacent { unknowns, width } = next?;
                (
                    unknowns.velocity(face).map_or_else(|| self.closed_face_behind(face, unknowns), Velocity::Unknown),
                    width,
                )
            };
            let cells = if velocity == Velocity::Solid { gap().unwrap_or(1.0) } else { 1.0 };
            return Some(Neighbour { velocity, distance: cells * width });
        }
        let half = self.size[axis] / 2.0;
        match next.map(|next| (next.unknowns.velocity(face), next.width)) {
            Some((Some(index), width)) => {
                Some(Neighbour { velocity: Velocity::Unknown(index), distance: half + width / 2.0 })
            }
            Some((None, width)) => Some(Neighbour {
                velocity: Velocity::Solid,
                distance: gap().map_or(half, |gap| gap * (half + width / 2.0)),
            }),
            None => (self.grid.domain.sides[axis][end] == Side::Wall)
                .then(|| Neighbour { velocity: self.on_side(face, towards), distance: half }),
        }
    }

    /// The velocity on the far face of the cell behind a low face, where that is no unknown.
    fn closed_face_behind(&self, face: Face, behind: Unknowns) -> Velocity {
        let is_on_side = self.at[face.axis] == 1 && self.grid.domain.sides[face.axis][0] != Side::Periodic;
        if is_on_side && behind.is_pore { self.on_side(face, face) } else { Velocity::Solid }
    }

    /// The given value of a face's velocity component where its grid line meets a side of the box.
    #[cold]
    fn on_side(&self, face: Face, side: Face) -> Velocity {
        if self.grid.domain.sides[side.axis][side.end] == Side::Slip {
            return Velocity::Slip;
        }
        let mut position = self.position(face);
        position[side.axis] = side.end as f64 * self.grid.domain.length(side.axis);
        Velocity::Given { axis: face.axis, position }
    }
}

impl Grid {
    /// Visits the block's pore cells in the order of their rows.
    pub(super) fn for_each_site(&self, mut visit: impl FnMut(&Site)) {
        self.for_each_cell(|at, unknowns| visit(&Site::new(self, at, unknowns)));
    }

    /// Visits the block's velocities, each with its row.
    pub(super) fn for_each_face(&self, mut visit: impl FnMut(&Site, Face, usize)) {
        self.for_each_site(|site| {
            site.unknowns.faces().zip(self.row(site.unknowns.first())..).for_each(|(face, row)| visit(site, face, row))
        });
    }

    /// The faces of a cell, which are also the directions from it.
    pub(super) fn directions(&self) -> impl Iterator<Item = Face> + use<> {
        (0..2 * self.domain.dimensions()).map(|index| Face { axis: index / 2, end: index % 2 })
    }
}

impl Face {
    /// The sign of the outward normal.
    pub fn sign(self) -> f64 {
        2.0 * self.end as f64 - 1.0
    }
}
