use std::fs::{self, Metadata, OpenOptions};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use pivm_vm::limits::MAX_STRING_BYTES;
use pivm_vm::{Context, Object, Value};

use super::Table;
use crate::call::{Answer, Call, Make, cause};
use crate::library::lock;
use crate::{Durability, Encoding, replace_file};

pub const TABLE: Table = &[
    ("open", |call| at_path(call, 0, File::open, File::value)),
    ("open_within", open_within),
    ("size", |call| Ok(Value::int(call.object::<File>(0)?.len.cast_signed()))),
    ("read_at", read_at),
    ("write", |call| with_data(call, write)),
    ("append", |call| with_data(call, append)),
    ("status", status),
    ("list", list),
    ("canonical", |call| at_path(call, 0, Path::canonicalize, |to, path| to.string(&path.to_string_lossy()))),
    ("make_directory", |call| at_path(call, 0, |path| fs::create_dir_all(path), unit)),
    ("rename", rename),
    ("remove", remove),
];

/// A file this small is read as it is opened, which saves a second trip to the pool.
const SMALL: u64 = 64 << 10;

/// The memory that an open file is charged, so that the collector runs before abandoned files exhaust descriptors.
const DESCRIPTOR_BYTES: usize = 16 << 10;

struct File {
    path: PathBuf,
    len: u64,
    contents: Contents,
}

enum Contents {
    Read(Vec<u8>),
    Open(Arc<Mutex<fs::File>>),
}

impl Object for File {
    fn name(&self) -> &str {
        "file"
    }

    fn size(&self) -> usize {
        size_of::<Self>()
            + if let Contents::Read(data) = &self.contents { data.len() } else { DESCRIPTOR_BYTES }
    }
}

impl File {
    fn open(path: &Path) -> io::Result<Self> {
        let (file, metadata) = open_regular(path, OpenOptions::new().read(true))?;
        if metadata.len() > SMALL {
            let contents = Contents::Open(Arc::new(Mutex::new(file)));
            return Ok(Self { path: path.into(), len: metadata.len(), contents });
        }
        // Files such as those in `/proc` claim to be empty, so the size is only a hint.
        let mut data = Vec::with_capacity(metadata.len() as usize + 1);
        file.take(MAX_STRING_BYTES as u64 + 1).read_to_end(&mut data)?;
        Ok(Self { path: path.into(), len: data.len() as u64, contents: Contents::Read(data) })
    }

    fn value(_: &mut Context, file: Self) -> Answer {
        Ok(Value::object(Arc::new(file)))
    }
}

fn require_regular(metadata: Metadata) -> io::Result<Metadata> {
    if metadata.is_file() { Ok(metadata) } else { Err(io::Error::other("not a regular file")) }
}

fn open_regular(path: &Path, options: &mut OpenOptions) -> io::Result<(fs::File, Metadata)> {
    // Without this, opening a pipe would wait for its other end.
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::custom_flags(
        options,
        rustix::fs::OFlags::NONBLOCK.bits().cast_signed(),
    );
    let file = options.open(path)?;
    let metadata = require_regular(file.metadata()?)?;
    Ok((file, metadata))
}

fn failure(path: &Path, error: io::Error) -> String {
    format!("{}: {}", path.display(), cause(error))
}

fn unit(_: &mut Context, (): ()) -> Answer {
    Ok(Value::UNIT)
}

/// Runs `work` on the blocking pool, with the path that is argument `index`. It may hold a copy of each argument.
fn at_path<T: Send + 'static>(
    call: &mut Call,
    index: usize,
    work: impl FnOnce(&Path) -> io::Result<T> + Send + 'static,
    make: fn(&mut Context, T) -> Answer,
) -> Answer {
    let path = PathBuf::from(call.text(index)?);
    let copied = call.args.iter().filter_map(|arg| arg.as_str().map(str::as_bytes).or(arg.as_bytes()));
    call.offload(
        copied.map(<[u8]>::len).sum(),
        move || work(&path).map_err(|error| failure(&path, error)),
        make,
    )
}

fn with_data(call: &mut Call, work: fn(&Path, &[u8]) -> io::Result<()>) -> Answer {
    let data = call.bytes(1)?;
    call.afford(data.len())?;
    let data = data.to_vec();
    at_path(call, 0, move |path| work(path, &data), unit)
}

fn open_within(call: &mut Call) -> Answer {
    let root = PathBuf::from(call.text(0)?);
    let open = move |path: &Path| {
        let real = root.join(path).canonicalize()?;
        // A root that is canonical already need not be resolved.
        if root.is_absolute() && real.starts_with(&root) || real.starts_with(root.canonicalize()?) {
            return File::open(&real);
        }
        Err(io::Error::other(format!("not within {}", root.display())))
    };
    at_path(call, 1, open, File::value)
}

fn read_at(call: &mut Call) -> Answer {
    let file = call.object::<File>(0)?;
    let offset = (call.count(1)? as u64).min(file.len);
    let count = (call.count(2)? as u64).min(file.len - offset) as usize;
    if count > MAX_STRING_BYTES {
        let error = io::Error::other(format!("at most {} MiB can be read at once", MAX_STRING_BYTES >> 20));
        return call.result(Err(failure(&file.path, error)), unit);
    }
    call.check_length(count)?;
    let (open, path) = match &file.contents {
        Contents::Read(data) => return call.result(Ok(&data[offset as usize..][..count]), Context::binary),
        Contents::Open(open) => (open.clone(), file.path.clone()),
    };
    let read = move || {
        let (mut file, mut data) = (lock(&open), Vec::with_capacity(count));
        file.seek(SeekFrom::Start(offset))?;
        (&*file).take(count as u64).read_to_end(&mut data).map(|_| data)
    };
    call.offload(count, move || read().map_err(|error| failure(&path, error)), |to, data| to.binary(&data))
}

/// Returns `None` for bytes that are not text.
pub fn decode(call: &mut Call) -> Answer {
    let data = call.bytes(0)?;
    let (encoding, mark) = Encoding::detect(data);
    call.scan(data.len())?;
    let text = encoding.decode(&data[mark..]).ok().map(|text| call.string(&text)).transpose()?;
    call.option(text)
}

pub fn encoding(call: &mut Call) -> Answer {
    let (encoding, _) = Encoding::detect(call.bytes(0)?);
    call.string(encoding.name())
}

fn write(path: &Path, data: &[u8]) -> io::Result<()> {
    // A rename would check only the directory's permissions.
    if path.metadata().is_ok_and(|old| old.is_file() && old.permissions().readonly()) {
        return Err(ErrorKind::PermissionDenied.into());
    }
    replace_file(path, data, Durability::Cached)
}

fn append(path: &Path, data: &[u8]) -> io::Result<()> {
    open_regular(path, OpenOptions::new().append(true).create(true))?.0.write_all(data)
}

fn status(call: &mut Call) -> Answer {
    at_path(call, 0, Path::metadata, |_, found| {
        let [is_file, is_directory] = [found.is_file(), found.is_dir()].map(Value::bool);
        Ok(Value::tuple([is_file, is_directory, Value::int(found.len().cast_signed())].into_iter()))
    })
}

fn list(call: &mut Call) -> Answer {
    let names = |path: &Path| {
        let names = path.read_dir()?.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()));
        let mut names = names.collect::<io::Result<Vec<_>>>()?;
        names.sort();
        Ok(names)
    };
    at_path(call, 0, names, |to, names| to.list(&names, |to, name| to.string(name)))
}

fn rename(call: &mut Call) -> Answer {
    let to = PathBuf::from(call.text(1)?);
    at_path(call, 0, move |from| fs::rename(from, to), unit)
}

fn remove(call: &mut Call) -> Answer {
    let remove = |path: &Path| match path.symlink_metadata()?.is_dir() {
        true => fs::remove_dir(path),
        false => fs::remove_file(path),
    };
    at_path(call, 0, remove, unit)
}
