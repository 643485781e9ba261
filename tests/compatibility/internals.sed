# Release 0.1's tests use two items that were no part of its interface, and that have moved since.
s/kithdb_cli::fuzz::/kithdb_files::internal::fuzz::/
s/segments\[0\]\.records\.stamp/segments[0].roles.values_mut().next().unwrap().stamp/
# One also looks at the description of an index, which is text for people.
/assert "a sweep" in store.info/d
# One finds a writer in /proc/locks, where that now also has locks with no process.
s/int(file.split(":")\[2\]) in inodes/"FLOCK" in line and &/
# One reads SPEC.md to its end, where the appendix now is.
s/\.filter_map(|line| line\.get(4\.\.28))/.take_while(|line| !line.starts_with("## "))&/
