// Package osfs serves a directory of the host as a [vfs.FS], on Linux, macOS and FreeBSD.
//
// # Confinement
//
// Every object is reached from a descriptor of the top directory, never through
// a symbolic link or "..". An object moved out of the tree is stale at the next
// Open. Mount points are not crossed and give ErrAccess; btrfs subvolumes are
// served. FIFOs and devices are not opened. Linux needs /proc.
//
// # IDs
//
// An ID is an inode number and a generation, so it needs no stored state. An
// index remembers where each inode was last seen, and is verified on every use.
// When it is wrong, Open reads the directory where the trail ends, and then
// searches the tree. One search serves all callers, and its list of inodes
// answers for all dead IDs for 50 times as long as it took: at least 5 seconds,
// at most 10 minutes. An object that returns to the tree is alive at once under
// its old name or when looked up, and otherwise after that time.
//
// A search reads again the directories that changed under it, until a pass finds
// no change. In a tree that never rests it settles for 64 passes, or for as many
// as fit in 2 seconds but at least 4. To be missed, an object must be moved by
// the host during every one of them.
//
// # Watches
//
// On Linux a node is a [vfs.Watcher], by way of inotify. Each watched object counts
// against fs.inotify.max_user_watches, and must be readable by the process. The
// kernel does not report writes through a memory mapping, or those that another
// host makes to a network file system, and reports the removal of a directory
// only once no process is using it.
//
// # Limits
//
//   - On Linux, up to 4096 busy objects stay open, within a quarter of the
//     process's descriptors, until 2 seconds after their last use. Each use
//     reads the attributes afresh and checks that the object is still in the tree.
//   - The index holds [Options.IndexBytes] in memory. Its file starts afresh past 1 GiB.
//   - A search covers [Options.SearchEntries] names, a million directories, 4096
//     levels and 5 minutes. Past any of these, an ID that was not found gives
//     ErrBusy, not ErrStale. So does waiting 10 seconds for a search.
//   - A search does not see into directories that the process may not read.
//   - Without root, opening one's own file against its mode changes the mode for
//     an instant. No node sees that, but the host can, the change time moves, and
//     a crash in that instant leaves the owner's read or write bit set.
//   - Where the kernel gives no file handles, the generation is the birth time, so
//     a file that the host replaces within a clock tick of its birth may keep its ID.
//   - There is no generation on overlayfs before Linux 6.6 (unless mounted with
//     nfs_export), on file systems with neither handles nor birth times, and on
//     FreeBSD without root. There a reused inode number revives an old ID, and
//     New logs a warning.
//   - On overlayfs without its index option, changing a lower file that has
//     several links makes it a new object.
//   - macOS cannot create FIFOs, sockets or devices here. It also cannot hold a
//     file without opening it, so a FIFO or device that the host swaps in at the
//     wrong instant is opened, without blocking, and closed unused.
package osfs
