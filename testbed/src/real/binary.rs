//! The program that hosts are given, and what it needs of them.

use std::fmt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use elf::abi;
use elf::endian::AnyEndian;
use elf::gnu_symver::VerNeedIterator;
use elf::{ElfBytes, ParseError};
use sha2::{Digest, Sha256};

use super::wire::GREETING;

/// Hosts keep it under its hash.
#[derive(Clone, Debug)]
pub struct Binary {
    pub path: PathBuf,
    pub hash: String,
    pub bytes: u64,
    pub platform: Platform,
}

/// With the names that Rust uses.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Platform {
    pub os: &'static str,
    pub arch: &'static str,
    /// The oldest that will do, if it needs one.
    pub glibc: Option<Glibc>,
    /// The program that loads it, unless it is static.
    pub loader: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Glibc(pub u32, pub u32);

impl Binary {
    /// The running program, unless another is `named`.
    pub fn open(named: Option<&Path>) -> Result<Self> {
        let (path, bytes, platform) = read(named)?;
        let hash = format!("{:.32x}", Sha256::digest(&bytes));
        Ok(Self { path, hash, bytes: bytes.len() as u64, platform })
    }
}

fn read(named: Option<&Path>) -> Result<(PathBuf, Vec<u8>, Platform)> {
    let path = match named {
        Some(path) => path.into(),
        None => std::env::current_exe().context("cannot find this program")?,
    };
    let shown = path.display();
    let bytes = std::fs::read(&path).with_context(|| format!("cannot read the binary {shown}"))?;
    let platform = if named.is_none() && !cfg!(target_os = "linux") {
        let (os, arch) = (std::env::consts::OS, std::env::consts::ARCH);
        Platform { os, arch, glibc: None, loader: None }
    } else {
        Platform::of_elf(&bytes)
            .with_context(|| format!("the binary {shown} is not a program for Linux"))?
    };
    if named.is_some() && !bytes.windows(GREETING.len()).any(|found| found == GREETING.as_bytes()) {
        bail!("the binary {shown} is not this release of smrbench; build both from one source");
    }
    Ok((path, bytes, platform))
}

impl Platform {
    /// Of the running program, unless another is `named`.
    pub fn of(named: Option<&Path>) -> Result<Self> {
        read(named).map(|(_, _, platform)| platform)
    }

    fn of_elf(bytes: &[u8]) -> Result<Self, ParseError> {
        let file = ElfBytes::<AnyEndian>::minimal_parse(bytes)?;
        let arch = match file.ehdr.e_machine {
            abi::EM_X86_64 => "x86_64",
            abi::EM_AARCH64 => "aarch64",
            abi::EM_RISCV => "riscv64",
            _ if cfg!(any(target_arch = "x86_64", target_arch = "aarch64")) => "another processor",
            _ => std::env::consts::ARCH,
        };
        let loader = file.segments().into_iter().flatten().find(|it| it.p_type == abi::PT_INTERP);
        let loader = loader.map(|segment| file.segment_data(&segment)).transpose()?;
        let loader = loader.map(|path| String::from_utf8_lossy(path).trim_end_matches('\0').into());
        Ok(Self { os: "linux", arch, glibc: newest_glibc(&file)?, loader })
    }
}

/// The loader refuses to start a program if a version that it needs is missing.
fn newest_glibc(file: &ElfBytes<'_, AnyEndian>) -> Result<Option<Glibc>, ParseError> {
    let Some(sections) = file.section_headers() else { return Ok(None) };
    let Some(needs) = sections.iter().find(|section| section.sh_type == abi::SHT_GNU_VERNEED)
    else {
        return Ok(None);
    };
    let names = file.section_data_as_strtab(&sections.get(needs.sh_link as usize)?)?;
    let (header, (data, _)) = (&file.ehdr, file.section_data(&needs)?);
    let libraries =
        VerNeedIterator::new(header.endianness, header.class, needs.sh_info.into(), 0, data);
    let versions = libraries.flat_map(|(_, versions)| versions);
    let needed = versions.filter(|version| version.vna_flags & abi::VER_FLG_WEAK == 0);
    let names = needed.filter_map(|version| names.get(version.vna_name as usize).ok());
    Ok(names.filter_map(|name| Glibc::parse(name.strip_prefix("GLIBC_")?)).max())
}

impl Glibc {
    /// Reads `2.39`, or `2.2.5`.
    pub fn parse(text: &str) -> Option<Self> {
        let mut numbers = text.split('.').map(str::parse);
        Some(Self(numbers.next()?.ok()?, numbers.next()?.ok()?))
    }
}

impl fmt::Display for Glibc {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "glibc {}.{}", self.0, self.1)
    }
}

#[cfg(all(test, target_os = "linux", target_env = "gnu"))]
mod tests {
    use super::*;

    #[test]
    fn a_program_tells_what_it_needs_and_a_damaged_one_is_an_error() {
        let (_, bytes, platform) = read(None).unwrap();
        assert_eq!((platform.os, platform.arch), ("linux", std::env::consts::ARCH));
        // Rust's standard library needs at least this.
        assert!(platform.glibc >= Some(Glibc(2, 17)), "{platform:?}");
        assert!(Path::new(&platform.loader.unwrap()).exists());
        for length in [0, 10, 64, 4_096] {
            assert!(Platform::of_elf(&bytes[..length]).is_err());
        }
    }

    #[test]
    fn another_program_is_not_taken_for_smrbench() {
        let error = Binary::open(Some(Path::new("/bin/sh"))).unwrap_err();
        assert!(error.to_string().contains("not this release of smrbench"), "{error}");
    }
}
