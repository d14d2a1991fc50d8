//! What a file keeps when `fs::write` replaces its contents.
#![cfg(unix)]

use std::fs::{self, File, Permissions};
use std::io::Read;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink};
use std::path::Path;

use crate::run;

fn write(path: &Path, text: &str) -> String {
    run(&format!("proc Main = print(fs::write_text({path:?}, {text:?}))")).finished()[0].clone()
}

fn read(path: &Path) -> String {
    fs::read_to_string(path).unwrap()
}

#[test]
fn a_chain_of_links_is_followed_even_to_a_file_that_is_not_there() {
    let folder = tempfile::tempdir().unwrap();
    let at = |name| folder.path().join(name);
    fs::create_dir_all(at("deep/er")).unwrap();
    for (target, link) in
        [("short/second", "first"), ("deep/er", "short"), ("../end", "deep/er/second"), ("loop", "loop")]
    {
        symlink(target, at(link)).unwrap();
    }
    symlink("nowhere/file", at("astray")).unwrap();
    for text in ["made", "replaced"] {
        assert_eq!(write(&at("first"), text), "Ok(())");
        assert_eq!(read(&at("deep/end")), text);
    }
    assert!(write(&at("loop"), "").contains("symbolic links"));
    assert!(write(&at("astray"), "").contains("No such file"));
    assert!(["first", "deep/er/second", "loop", "astray"].iter().all(|link| at(link).is_symlink()));
}

#[test]
fn every_name_of_a_file_sees_the_new_contents() {
    let folder = tempfile::tempdir().unwrap();
    let [one, other] = ["one", "other"].map(|name| folder.path().join(name));
    fs::write(&one, "old and long").unwrap();
    fs::hard_link(&one, &other).unwrap();
    assert_eq!(write(&one, "new"), "Ok(())");
    assert_eq!([read(&one), read(&other)], ["new", "new"]);
}

#[test]
fn a_file_keeps_its_owner_and_mode_and_a_reader_keeps_the_old_contents() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("file");
    fs::write(&path, "old").unwrap();
    // Only root can give a file away. For others the owner to keep is their own.
    _ = chown(&path, Some(1234), Some(4321));
    fs::set_permissions(&path, Permissions::from_mode(0o664)).unwrap();
    let identity = || path.metadata().map(|file| (file.uid(), file.gid(), file.mode())).unwrap();
    let (before, mut reader, mut seen) = (identity(), File::open(&path).unwrap(), String::new());
    assert_eq!(write(&path, "new"), "Ok(())");
    reader.read_to_string(&mut seen).unwrap();
    assert_eq!((identity(), &*read(&path), &*seen), (before, "new", "old"));
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[test]
fn a_file_in_a_closed_directory_is_written_and_a_read_only_file_is_not() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("file");
    let set_mode = |path: &Path, mode| fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
    fs::write(&path, "old").unwrap();
    set_mode(folder.path(), 0o555);
    assert_eq!(write(&path, "new"), "Ok(())");
    set_mode(folder.path(), 0o755);
    set_mode(&path, 0o444);
    assert!(write(&path, "newer").contains("permission denied"));
    assert_eq!(read(&path), "new");
}

#[test]
#[cfg(target_os = "linux")]
fn a_file_keeps_its_extended_attributes() {
    use rustix::fs::{XattrFlags, getxattr, setxattr};

    let file = tempfile::NamedTempFile::new().unwrap();
    // Not every file system has them.
    _ = setxattr(file.path(), "user.colour", b"red", XattrFlags::empty());
    let colour = || {
        let mut value = [0; 3];
        getxattr(file.path(), "user.colour", &mut value[..]).map(|_| value)
    };
    let before = colour();
    assert_eq!(write(file.path(), "new"), "Ok(())");
    assert_eq!(colour(), before);
}
