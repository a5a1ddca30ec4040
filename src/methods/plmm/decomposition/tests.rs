use super::*;
use crate::{
    Kind,
    parallel::Serial,
    testing::{Sample, grains, seeded},
};
use proptest::prelude::*;

fn decomposed(sample: &Sample, kind: Kind, max_grid_cells: usize) -> Decomposition {
    let options = Options { kind, max_grid_cells, threads: 1, ..Options::default() };
    let context = Context::new(std::rc::Rc::new(Serial), options).unwrap();
    Decomposition::new(&Problem::new(sample, &context).unwrap(), &context, true).unwrap()
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn grids_cover_and_separate_the_unknowns(seed: u64, is_flat: bool, is_pnm: bool, max_grid_cells in 20..400usize) {
        let (shape, count, radius) = if is_flat { ([60, 40, 1], 22, 4) } else { ([14, 12, 10], 14, 3) };
        let sample = Sample::new(shape, grains(shape, count, radius, seed), 0.0, false);
        let parts = decomposed(&sample, if is_pnm { Kind::ApnmS } else { Kind::Pores }, max_grid_cells);
        let is_primary = |group: u32| (group as usize) < parts.primaries;
        let (mut cells, mut touches_primary) = (vec![0; parts.rank_of.len()], vec![false; parts.rank_of.len()]);
        for (row, &group) in parts.groups.iter().enumerate() {
            let columns = sample.matrix.row(row).0;
            prop_assert_eq!(group == NONE, columns.is_empty(), "every unknown that takes part has one owner");
            for &face in columns.iter().filter(|_| sample.is_pressure[row]) {
                let other = parts.groups[face as usize];
                prop_assert!(!is_primary(group) || other == group, "two primary grids share a coupling");
                touches_primary[group as usize] |= is_primary(other);
            }
            if group != NONE && sample.is_pressure[row] {
                cells[group as usize] += 1;
            }
        }
        prop_assert!(!touches_primary.contains(&false));
        prop_assert!(is_pnm || cells[..parts.primaries].iter().all(|&count| count <= 2 * max_grid_cells));

        for (&interface, dual) in parts.interfaces.iter().zip(parts.duals.iter()) {
            let own = (0..parts.groups.len() as u32).filter(|&row| parts.groups[row as usize] == interface);
            let cells = dual.iter().filter(|&&row| sample.is_pressure[row as usize]);
            let faces = cells.flat_map(|&cell| sample.matrix.row(cell as usize).0).copied();
            prop_assert!(own.chain(faces).all(|row| dual.binary_search(&row).is_ok()));
        }
    }
}

/// Two round pores, joined by a neck at x = 30.
fn dumbbell() -> Sample {
    let is_pore = |[x, y, _]: [i32; 3]| [14, 46].iter().any(|centre| (x - centre).pow(2) + (y - 17).pow(2) < 17 * 17);
    Sample::new([61, 35, 1], is_pore, 0.0, false)
}

#[test]
fn the_interface_lies_in_the_neck() {
    let sample = dumbbell();
    let parts = decomposed(&sample, Kind::Pores, 0);
    assert_eq!((parts.primaries, parts.interfaces.len()), (2, 1));
    assert!(
        (0..sample.rhs.len()).filter(|&row| parts.groups[row] == 2).all(|row| (sample.places[row][0] - 30).abs() <= 2)
    );
    assert_eq!(parts.is_floating, [false]);
}

#[test]
fn a_hosts_labels_replace_the_watershed() {
    let mut sample = dumbbell();
    sample.pore_labels = Some(sample.places.iter().map(|place| if place[0] < 10 { 70 } else { 5 }).collect());
    let parts = decomposed(&sample, Kind::Pores, 0);
    assert!((0..sample.rhs.len()).filter(|&row| parts.groups[row] == 2).all(|row| sample.places[row][0] == 10));
    assert_eq!((parts.primaries, parts.interfaces.len()), (2, 1));
}

#[test]
fn a_large_drag_is_a_wall_with_or_without_a_mass_term() {
    let open = Sample::new([61, 35, 1], |_| true, 0.0, false);
    let is_pore = |[x, y, _]: [i32; 3]| [14, 46].iter().any(|centre| (x - centre).pow(2) + (y - 17).pow(2) < 17 * 17);
    for mass in [0.0, 10.0] {
        let drag = |row: usize| if is_pore(open.places[row]) { mass } else { 1e8 };
        let sample = open.changed(|row, column, value| if row == column { value + drag(row) } else { value });
        let parts = decomposed(&sample, Kind::Pores, 0);
        assert_eq!((parts.primaries, parts.interfaces.len()), (2, 1));
        let mut cut = (0..sample.rhs.len()).filter(|&row| parts.groups[row] == 2).map(|row| sample.places[row]);
        assert!(cut.all(|place| !is_pore(place) || (place[0] - 30).abs() <= 2));
    }
}

#[test]
fn a_closed_box_floats_on_one_interface() {
    let sample = Sample::new([40, 40, 1], |_| true, 0.0, true);
    let parts = decomposed(&sample, Kind::Pores, 300);
    assert!(parts.interfaces.len() > 4);
    assert_eq!(parts.is_floating.iter().filter(|&&is_floating| is_floating).count(), 1);
}

#[test]
fn pores_joins_the_equal_pores_of_a_2d_array_into_many_grids_of_like_size() {
    let is_pore = |[x, y, _]: [i32; 3]| (x % 14 - 7).pow(2) + (y % 14 - 7).pow(2) > 5 * 5;
    let sample = Sample::new([420, 280, 1], is_pore, 0.0, false);
    let [joined, limited, paper] =
        [(Kind::Pores, 0), (Kind::Pores, 5000), (Kind::AplmmNs, 0)].map(|(kind, most)| decomposed(&sample, kind, most));
    assert!(paper.primaries > 500 && limited.primaries == paper.primaries);
    let mut sizes = vec![0; joined.rank_of.len()];
    joined.groups.iter().for_each(|&group| sizes[group as usize] += 1);
    let (largest, count) = (sizes.into_iter().max().unwrap(), joined.primaries);
    assert!((16..=64).contains(&count) && 8 * largest < sample.rhs.len(), "{count} grids of up to {largest}");
}
