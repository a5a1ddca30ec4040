//! How much memory the system has left for this process. Only Linux tells.

use std::{fs, path::Path};

/// The bytes that one of the node's ranks can still take, and what sets that limit.
pub(crate) fn room(neighbours: f64) -> Option<(f64, &'static str)> {
    let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let limits = [
        (kilobytes("/proc/meminfo", "MemAvailable:").map(|bytes| bytes / neighbours), "the machine"),
        (
            control_group_room(Path::new("/sys/fs/cgroup"), &groups).map(|bytes| bytes / neighbours),
            "the cgroup's limit",
        ),
        (resource_room("Max address space", "VmSize:"), "the limit on address space (ulimit -v)"),
        (resource_room("Max data size", "VmData:"), "the limit on data (ulimit -d)"),
    ];
    limits.into_iter().filter_map(|(bytes, name)| Some((bytes?.max(0.0), name))).min_by(|a, b| a.0.total_cmp(&b.0))
}

fn resource_room(limit: &str, usage: &str) -> Option<f64> {
    let limit = number_after(Path::new("/proc/self/limits"), limit)?;
    Some(limit - kilobytes("/proc/self/status", usage).unwrap_or(0.0))
}

/// The least room under the limits of the process's control group and those above it, in either version.
fn control_group_room(root: &Path, groups: &str) -> Option<f64> {
    let rooms = groups.lines().filter_map(|line| {
        let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
        let (root, files) = match controllers {
            "" => (root.to_owned(), ["memory.max", "memory.current", "active_file", "inactive_file"]),
            _ if controllers.split(',').any(|name| name == "memory") => (
                root.join("memory"),
                ["memory.limit_in_bytes", "memory.usage_in_bytes", "total_active_file", "total_inactive_file"],
            ),
            _ => return None,
        };
        let room = |group: &Path| {
            let number = |file: &str, key| number_after(&root.join(group).join(file), key);
            // Cached files count as used, but give way.
            let cache: f64 = files[2..].iter().filter_map(|key| number("memory.stat", key)).sum();
            Some(number(files[0], "")? - number(files[1], "").unwrap_or(cache) + cache)
        };
        Path::new(path.trim_start_matches('/')).ancestors().filter_map(room).reduce(f64::min)
    });
    rooms.reduce(f64::min)
}

pub(crate) fn kilobytes(file: &str, key: &str) -> Option<f64> {
    number_after(Path::new(file), key).map(|count| 1024.0 * count)
}

/// The number after `key` on the first line that starts with it.
fn number_after(file: &Path, key: &str) -> Option<f64> {
    let text = fs::read_to_string(file).ok()?;
    text.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_control_group_sets_the_room() {
        let root = tempfile::tempdir().unwrap();
        for (file, text) in [
            ("job/step/memory.max", "max"),
            ("job/memory.max", "1000"),
            ("job/memory.current", "700"),
            ("job/memory.stat", "anon 400\ninactive_file 200\nactive_file 100"),
            ("memory.max", "5000"),
            ("memory/old/memory.limit_in_bytes", "300"),
            ("memory/old/memory.usage_in_bytes", "100"),
        ] {
            let path = root.path().join(file);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        assert_eq!(control_group_room(root.path(), "0::/job/step\n"), Some(600.0));
        assert_eq!(control_group_room(root.path(), "3:cpu:/job\n2:memory:/old\n"), Some(200.0));
        assert_eq!(control_group_room(root.path(), "3:cpu:/job\n"), None);
    }
}
