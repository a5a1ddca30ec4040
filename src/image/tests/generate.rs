use super::on_ranks;
use crate::image::{
    Route,
    generate::{Generator, Geometry},
};
use clap::ValueEnum;

#[test]
fn every_geometry_percolates_and_repeats_from_its_seed() {
    for &geometry in Geometry::value_variants() {
        let pores = Generator::new(geometry).build().unwrap();
        assert_eq!(pores, Generator::new(geometry).build().unwrap());
        assert!(on_ranks(1, |ranks| pores.connected(Route::Periodic, ranks).unwrap().1[0])[0], "{geometry:?}");
    }
}

#[test]
fn packs_have_the_porosity_asked_for_and_differ_by_seed() {
    use Geometry::*;
    for (geometry, depth) in [(Disks, 1), (Polydisks, 1), (Micromodel, 1), (Spheres, 20), (Grains, 20)] {
        for porosity in [0.3, 0.6, 0.9] {
            let generator =
                Generator { shape: Some([60, 40, depth]), porosity: Some(porosity), ..Generator::new(geometry) };
            let pores = generator.build().unwrap();
            assert!((pores.porosity() - porosity).abs() < 2e-3, "{generator:?} gave {}", pores.porosity());
            assert_ne!(pores, Generator { seed: 2, ..generator }.build().unwrap());
        }
    }
}
