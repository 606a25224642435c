use std::fs::File;
use std::os::unix::fs::FileExt;
use std::panic::catch_unwind;
use std::sync::atomic::Ordering::Relaxed;

use super::*;

#[test]
fn mappings_of_one_file_share_their_words() {
    let (ours, fd) = SharedMemory::create("test", 16).unwrap();
    let theirs = SharedMemory::map(fd.as_fd(), 16).unwrap();
    ours.u64_at(8).store(u64::MAX, Relaxed);
    drop((ours, fd));
    assert_eq!(theirs.u64_at(8).load(Relaxed), u64::MAX);
    assert_eq!(theirs.u32_at(4).load(Relaxed), 0);
}

#[test]
fn descriptor_closes_on_exec_and_cannot_resize_or_seal() {
    let (_memory, fd) = SharedMemory::create("test", 4096).unwrap();
    assert_eq!(fcntl(&fd, FcntlArg::F_GETFD), Ok(libc::FD_CLOEXEC));
    assert!(fcntl(&fd, FcntlArg::F_ADD_SEALS(SealFlag::F_SEAL_FUTURE_WRITE)).is_err());
    let file = File::from(fd);
    assert!(file.set_len(0).is_err());
    assert!(file.set_len(8192).is_err());
}

#[test]
fn read_only_memory_is_written_by_its_creator_alone() {
    let (ours, fd) = SharedMemory::create_read_only_for_others("test", 8).unwrap();
    let theirs = ReadOnlyMemory::map(fd.as_fd(), 8).unwrap();
    ours.u32_at(4).store(7, Relaxed);
    assert_eq!(theirs.word_at(4).load(), 7);
    assert!(SharedMemory::map(fd.as_fd(), 8).is_err());
    assert!(File::from(fd).write_at(&[1], 0).is_err());
}

#[test]
fn file_that_is_short_or_could_shrink_is_refused() {
    let (_memory, short) = SharedMemory::create("test", 8).unwrap();
    let error = SharedMemory::map(short.as_fd(), 9).unwrap_err();
    assert!(error.to_string().contains("has 8 bytes"), "{error}");

    let unsealed = File::from(memfd_create("test", MFdFlags::MFD_CLOEXEC).unwrap());
    for file in [unsealed, tempfile::tempfile().unwrap()] {
        file.set_len(8).unwrap();
        let error = ReadOnlyMemory::map(file.as_fd(), 8).unwrap_err();
        assert!(error.to_string().contains("not sealed"), "{error}");
    }
}

#[test]
fn impossible_sizes_are_errors() {
    for len in [0, usize::MAX] {
        assert!(SharedMemory::create("test", len).is_err());
        assert!(SharedMemory::private(len).is_err());
    }
}

#[test]
fn words_out_of_bounds_or_misaligned_panic() {
    let memory = SharedMemory::private(14).unwrap();
    assert_eq!(memory.u32_at(8).load(Relaxed), 0);
    for offset in [2, 12, 16, usize::MAX - 3] {
        assert!(catch_unwind(|| memory.u32_at(offset)).is_err(), "{offset}");
    }
    for offset in [4, 8] {
        assert!(catch_unwind(|| memory.u64_at(offset)).is_err(), "{offset}");
    }
}

#[test]
fn dropping_unmaps() {
    let is_mapped = || {
        std::fs::read_to_string("/proc/self/maps")
            .unwrap()
            .contains("unmap-me")
    };
    let (memory, _fd) = SharedMemory::create("unmap-me", 8).unwrap();
    assert!(is_mapped());
    drop(memory);
    assert!(!is_mapped());
}
