//! Finite element matrices on the pore voxels of a box, with a unit pressure at the inlet.

use super::{Sample, assembly::Assembly, voxels::voxels};
use std::{array::from_fn, collections::BTreeSet};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Element {
    TaylorHood,
    Q2Q1,
    Mini,
    /// Equal-order linear elements, stabilised after Brezzi and Pitkäranta.
    P1P1,
    CrouzeixRaviart,
}

/// Nodes lie on a lattice of this many steps to a voxel.
const STEPS: i32 = 12;

/// The coefficients of x, y and z, and a constant.
type Affine = [f64; 4];

/// A shape function in the unit voxel: its node, and the affine functions that it is the product of.
type Shape = ([i32; 3], Vec<Affine>);

/// A simplex of the voxel, or all of it.
struct Piece {
    velocities: Vec<Shape>,
    pressures: Vec<Shape>,
    /// The places and weights of a quadrature rule.
    points: Vec<([f64; 3], f64)>,
}

/// Stokes flow along x, with convection by a uniform `wind` along x. With `is_full_stress`, the viscous term is that
/// of the symmetric gradient, which couples the components.
pub fn elements(
    element: Element,
    shape: [i32; 3],
    is_pore: impl Fn([i32; 3]) -> bool,
    wind: f64,
    is_full_stress: bool,
) -> Sample {
    let dimensions = if shape[2] == 1 { 2 } else { 3 };
    let is_inside = |at: [i32; 3]| (0..3).all(|axis| (0..shape[axis]).contains(&at[axis])) && is_pore(at);
    // A node is on a wall if one of the voxels that it touches is solid. The two ends are open.
    let is_free = |node: [i32; 3]| {
        (0..1 << dimensions).all(|corner: i32| {
            let mut voxel: [i32; 3] = from_fn(|axis| (node[axis] - (corner >> axis & 1)).div_euclid(STEPS));
            voxel[0] = voxel[0].clamp(0, shape[0] - 1);
            is_inside(voxel)
        })
    };
    let voxels: Vec<[i32; 3]> = voxels(shape).filter(|&at| is_pore(at)).collect();
    let place = |voxel: [i32; 3], shape: &Shape| from_fn(|axis| STEPS * voxel[axis] + shape.0[axis]);
    let (pieces, mut unknowns) = (pieces(element, dimensions), BTreeSet::new());
    for (&voxel, piece) in voxels.iter().flat_map(|voxel| pieces.iter().map(move |piece| (voxel, piece))) {
        let nodes = piece.velocities.iter().map(|shape| place(voxel, shape)).filter(|&node| is_free(node));
        unknowns.extend(nodes.flat_map(|node| (0..dimensions).map(move |axis| (node, axis))));
        unknowns.extend(piece.pressures.iter().map(|shape| (place(voxel, shape), Assembly::PRESSURE)));
    }
    // As in most codes, all vertices come before the other nodes.
    let mut unknowns: Vec<_> = unknowns.into_iter().collect();
    unknowns.sort_by_key(|(node, _)| node.iter().any(|step| step % STEPS != 0));

    let mut assembly = Assembly::new(unknowns);
    for piece in &pieces {
        let mut add = |row: (&Shape, usize), column: (&Shape, usize), form: &dyn Fn(Affine, Affine) -> f64| {
            let terms =
                piece.points.iter().map(|&(at, weight)| weight * form(evaluate(row.0, at), evaluate(column.0, at)));
            let value = terms.sum();
            for &voxel in &voxels {
                assembly.add((place(voxel, row.0), row.1), (place(voxel, column.0), column.1), value);
            }
        };
        let gradients = |v: Affine, u: Affine| (0..3).map(|axis| v[axis] * u[axis]).sum::<f64>();
        for (test, i) in piece.velocities.iter().flat_map(|test| (0..dimensions).map(move |axis| (test, axis))) {
            for (trial, j) in piece.velocities.iter().flat_map(|trial| (0..dimensions).map(move |axis| (trial, axis))) {
                add((test, i), (trial, j), &|v, u| {
                    f64::from(i == j) * (gradients(v, u) + wind * v[3] * u[0]) + f64::from(is_full_stress) * v[j] * u[i]
                });
            }
            for pressure in &piece.pressures {
                add((test, i), (pressure, Assembly::PRESSURE), &|v, p| -v[i] * p[3]);
                add((pressure, Assembly::PRESSURE), (test, i), &|q, u| -q[3] * u[i]);
            }
        }
        for test in piece.pressures.iter().filter(|_| element == Element::P1P1) {
            for trial in &piece.pressures {
                add((test, Assembly::PRESSURE), (trial, Assembly::PRESSURE), &|q, p| -0.2 * gradients(q, p));
            }
        }
    }
    // The force of a uniform pressure cancels everywhere but at the two ends.
    let mut sample = assembly.finish();
    let is_near_inlet = |row: &usize| !sample.is_pressure[*row] && 2 * sample.places[*row][0] < STEPS * shape[0];
    let ones: Vec<f64> = sample.is_pressure.iter().map(|&is| f64::from(is)).collect();
    sample.rhs = (0..ones.len()).map(|row| f64::from(is_near_inlet(&row)) * sample.matrix.dot(row, &ones)).collect();
    sample
}

/// A shape function's gradient and value.
fn evaluate((_, factors): &Shape, at: [f64; 3]) -> Affine {
    factors.iter().fold([0.0, 0.0, 0.0, 1.0], |product, factor| {
        let value = factor[3] + (0..3).map(|axis| factor[axis] * at[axis]).sum::<f64>();
        from_fn(|part| product[part] * value + if part < 3 { product[3] * factor[part] } else { 0.0 })
    })
}

fn pieces(element: Element, dimensions: usize) -> Vec<Piece> {
    const GAUSS: [(f64, f64); 5] = [
        (0.046910077030668, 0.118463442528095),
        (0.230765344947158, 0.239314335249683),
        (0.5, 0.284444444444444),
        (0.769234655052842, 0.239314335249683),
        (0.953089922969332, 0.118463442528095),
    ];
    let digits = |base: usize| {
        (0..base.pow(dimensions as u32))
            .map(move |index| from_fn::<_, 3, _>(|axis| index / base.pow(axis as u32) % base))
    };
    let point = |digits: [usize; 3]| {
        (digits.map(|at| GAUSS[at].0), digits[..dimensions].iter().map(|&at| GAUSS[at].1).product())
    };
    let points: Vec<([f64; 3], f64)> = digits(5).map(point).collect();
    if element == Element::Q2Q1 {
        let lagrange = |degree: usize| {
            let shape = move |node: [usize; 3]| {
                let others = (0..dimensions).flat_map(|axis| (0..=degree).map(move |other| (axis, other)));
                let factors = others.filter(|&(axis, other)| other != node[axis]).map(|(axis, other)| {
                    let gap = node[axis] as f64 - other as f64;
                    from_fn(
                        |part| if part == 3 { -(other as f64) } else { f64::from(part == axis) * degree as f64 } / gap,
                    )
                });
                (node.map(|step| step as i32 * STEPS / degree as i32), factors.collect())
            };
            digits(degree + 1).map(shape).collect()
        };
        return vec![Piece { velocities: lagrange(2), pressures: lagrange(1), points }];
    }
    let is_order = |order: &[usize; 3]| (0..dimensions).all(|axis| order[..dimensions].contains(&axis));
    digits(dimensions).filter(is_order).map(|order| simplex(element, &order[..dimensions], &points)).collect()
}

/// The part of the voxel in which the coordinates fall in this `order`, given a quadrature rule for the whole.
fn simplex(element: Element, order: &[usize], points: &[([f64; 3], f64)]) -> Piece {
    let corners = order.len() + 1;
    let coordinate = |step: usize| -> Affine {
        from_fn(|part| f64::from(if step == 0 { part == 3 } else { order.get(step - 1) == Some(&part) }))
    };
    let barycentric =
        |corner: usize| -> Affine { from_fn(|part| coordinate(corner)[part] - coordinate(corner + 1)[part]) };
    let shifted = |corner: usize, factor: f64, constant: f64| -> Affine {
        from_fn(|part| factor * barycentric(corner)[part] + f64::from(part == 3) * constant)
    };
    let centre = |of: &[usize]| {
        from_fn(|axis| {
            of.iter().map(|&corner| STEPS * i32::from(order[..corner].contains(&axis))).sum::<i32>() / of.len() as i32
        })
    };
    let all: Vec<usize> = (0..corners).collect();
    let linear: Vec<Shape> = all.iter().map(|&corner| (centre(&[corner]), vec![barycentric(corner)])).collect();
    let velocities = match element {
        Element::TaylorHood => {
            let pairs = (0..corners).flat_map(|a| (0..=a).map(move |b| (a, b)));
            let second = |a: usize, b: usize| if a == b { shifted(b, 2.0, -1.0) } else { shifted(b, 4.0, 0.0) };
            pairs.map(|(a, b)| (centre(&[a, b]), vec![barycentric(a), second(a, b)])).collect()
        }
        Element::Mini => {
            let bubble = (centre(&all), all.iter().map(|&corner| shifted(corner, corners as f64, 0.0)).collect());
            [linear.clone(), vec![bubble]].concat()
        }
        Element::CrouzeixRaviart => {
            let side = |corner: usize| centre(&[&all[..corner], &all[corner + 1..]].concat());
            all.iter().map(|&corner| (side(corner), vec![shifted(corner, -(order.len() as f64), 1.0)])).collect()
        }
        _ => linear.clone(),
    };
    // Duffy's map folds the cube onto the simplex.
    let fold = |&(cube, mut weight): &([f64; 3], f64)| {
        let (mut at, mut before) = ([0.0; 3], 1.0);
        for (&axis, factor) in order.iter().zip(cube) {
            (weight, before) = (weight * before, before * factor);
            at[axis] = before;
        }
        (at, weight)
    };
    let pressures = if element == Element::CrouzeixRaviart { vec![(centre(&all), Vec::new())] } else { linear };
    Piece { velocities, pressures, points: points.iter().map(fold).collect() }
}
