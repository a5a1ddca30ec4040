//! The script behind `make study`, on a small part of its runs at a small size.

use super::Desk;

#[test]
fn a_study_marks_what_it_did_not_finish_and_goes_on_later() {
    let desk = Desk::new();
    let study = |more: &str| {
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/study.py");
        desk.shell(&format!("python3 '{script}' plmm --domains PD4 {more}")).expect(0)
    };
    let cell = |table: &str, kind: &str| {
        let row = table.lines().find(|row| row.starts_with(&format!("| PD4 | `{kind}` |"))).unwrap();
        row.split('|').nth(3).unwrap().trim().to_owned()
    };
    // At full size, one second of CPU time is too little on any machine.
    let cut = study("--types apnm_ns --minutes 0.0167 --share 1").says("| 5,363 |").stdout;
    assert!(cell(&cut, "apnm_ns").starts_with("out of time") && cell(&cut, "auto") == "not run", "{cut}");

    study("--size 0.005 --types auto").says("PD4 with auto: finished");
    let resumed = study("--size 0.005 --types auto gplmm");
    assert!(!resumed.stderr.contains("with auto"), "{}", resumed.stderr);
    let table = std::fs::read_to_string(desk.path("study/table.md")).unwrap();
    assert!(["auto", "gplmm"].iter().all(|kind| cell(&table, kind).parse::<f64>().is_ok()), "{table}");
    assert!(cell(&table, "apnm_ns") == "not run" && table == resumed.stdout, "{table}");
}
