//! `registries.conf`: what a short name means, and where a repository is served.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use crate::reference::DOCKER_HUB;
use crate::text::read_text;
use crate::{Error, Reference};

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Pull,
    Push,
}

/// Where to ask for a repository.
#[derive(Clone)]
pub struct Place {
    pub reference: Reference,
    /// Whether plain HTTP will do.
    pub is_insecure: bool,
    pub is_mirror: bool,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct Registries {
    unqualified_search_registries: Option<Vec<String>>,
    aliases: BTreeMap<String, String>,
    registry: Vec<Registry>,
    /// The tables of the format's first version.
    registries: BTreeMap<String, OldList>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct OldList {
    registries: Vec<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
struct Registry {
    prefix: String,
    location: String,
    insecure: bool,
    blocked: bool,
    mirror_by_digest_only: bool,
    mirror: Vec<Mirror>,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Mirror {
    location: String,
    #[serde(default)]
    insecure: bool,
    pull_from_mirror: Option<Use>,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Use {
    #[serde(alias = "")]
    All,
    DigestOnly,
    TagOnly,
}

impl Registries {
    /// Merges those of `paths` that exist. A directory stands for its `*.conf`, by name.
    pub fn read(paths: &[PathBuf]) -> Result<Self, Error> {
        let mut merged = Self::default();
        for path in paths.iter().flat_map(|path| files_in(path)) {
            let file = Self::parse(&read_text(&path)?).map_err(|cause| {
                Error::Usage(format!("{} is not valid: {cause}", path.display()))
            })?;
            let search = &mut merged.unqualified_search_registries;
            *search = file.unqualified_search_registries.or(search.take());
            merged.aliases.extend(file.aliases);
            merged.registry.extend(file.registry);
        }
        Ok(merged)
    }

    fn parse(text: &str) -> Result<Self, String> {
        let mut file: Self = toml::from_str(text).map_err(|error| {
            let before = error.span().and_then(|span| text.get(..span.start));
            let line = before.unwrap_or_default().matches('\n').count() + 1;
            format!("line {line}: {}", error.message())
        })?;
        let mut old = |name| file.registries.remove(name).unwrap_or_default().registries;
        let (search, insecure, blocked) = (old("search"), old("insecure"), old("block"));
        if !search.is_empty() {
            file.unqualified_search_registries = Some(search);
        }
        file.registry
            .extend(insecure.iter().chain(&blocked).map(|location| Registry {
                location: location.clone(),
                insecure: insecure.contains(location),
                blocked: blocked.contains(location),
                ..Registry::default()
            }));
        Ok(file)
    }

    /// Completes `NAME[:TAG][@DIGEST]`.
    pub fn qualify(&self, short: &str) -> Result<Reference, Error> {
        let on_docker_hub = format!("docker://{short}").parse()?;
        let (name, rest) = short.split_at(short.find([':', '@']).unwrap_or(short.len()));
        if let Some(alias) = self
            .aliases
            .get(name)
            .map(|it| tidy(it))
            .filter(|it| !it.is_empty())
        {
            return format!("{alias}{rest}").parse();
        }
        match self
            .unqualified_search_registries
            .as_deref()
            .unwrap_or_default()
        {
            [] => Ok(on_docker_hub),
            [only] => format!("{}/{short}", tidy(only)).parse(),
            // To try each in turn would let anyone who takes the name in the first one win.
            several => Err(Error::Usage(format!(
                "{short:?} could be in any of {several:?}; name the registry, as in \
                 {DOCKER_HUB}/NAME, or give registries.conf an alias"
            ))),
        }
    }

    /// The places to try, in order. The last is no mirror.
    pub fn places(&self, reference: &Reference, purpose: Purpose) -> Result<Vec<Place>, Error> {
        let repository = reference.repository();
        let matches = self
            .registry
            .iter()
            .filter_map(|it| Some((it.match_in(&repository)?, it)));
        // Of equal prefixes, this takes the last.
        let found = matches.max_by_key(|(_, registry)| registry.prefix().len());
        let default = Registry::default();
        let (len, registry) = found.unwrap_or((0, &default));
        if registry.blocked {
            let prefix = registry.prefix();
            return Err(Error::Usage(format!("registries.conf blocks {prefix:?}")));
        }
        let moved_to = |location: &str| format!("{}{}", tidy(location), &repository[len..]).parse();

        let mut places = Vec::new();
        let is_pinned = reference.digest().is_some();
        for mirror in registry.mirror.iter().filter(|_| purpose == Purpose::Pull) {
            let serves = match mirror.pull_from_mirror {
                Some(Use::DigestOnly) => is_pinned,
                Some(Use::TagOnly) => !is_pinned,
                Some(Use::All) | None => is_pinned || !registry.mirror_by_digest_only,
            };
            if serves {
                places.push(Place {
                    reference: moved_to(&mirror.location)?,
                    is_insecure: mirror.insecure,
                    is_mirror: true,
                });
            }
        }
        let is_moved =
            !registry.location.is_empty() && tidy(&registry.location) != registry.prefix();
        // A push goes where it says, and what is said of another location is not about that place.
        places.push(Place {
            reference: match purpose {
                Purpose::Pull if is_moved => moved_to(&registry.location)?,
                _ => reference.clone(),
            },
            is_insecure: registry.insecure && (purpose == Purpose::Pull || !is_moved),
            is_mirror: false,
        });
        Ok(places)
    }
}

impl Registry {
    fn prefix(&self) -> &str {
        tidy(if self.prefix.is_empty() {
            &self.location
        } else {
            &self.prefix
        })
    }

    /// How much of `HOST/NAME` the prefix stands for, if it fits.
    fn match_in(&self, repository: &str) -> Option<usize> {
        let prefix = self.prefix();
        if let Some(domain) = prefix.strip_prefix('*').filter(|it| it.starts_with('.')) {
            let host = repository.split('/').next()?;
            return host.ends_with(domain).then_some(host.len());
        }
        let rest = repository.strip_prefix(prefix)?;
        (rest.is_empty() || rest.starts_with('/')).then_some(prefix.len())
    }
}

fn tidy(location: &str) -> &str {
    location.trim().trim_end_matches('/')
}

fn files_in(path: &Path) -> Vec<PathBuf> {
    let Ok(entries) = fs::read_dir(path) else {
        return Vec::from_iter(path.exists().then(|| path.into()));
    };
    let mut files: Vec<_> = entries.flatten().map(|entry| entry.path()).collect();
    files.retain(|file| file.is_file() && file.extension().is_some_and(|it| it == "conf"));
    files.sort();
    files
}

#[cfg(test)]
mod tests {
    use super::{Purpose, Registries};

    fn read(files: &[&str]) -> Registries {
        let dir = tempfile::tempdir().unwrap();
        for (index, text) in files.iter().enumerate() {
            std::fs::write(dir.path().join(format!("{index}.conf")), text).unwrap();
        }
        Registries::read(&[dir.path().join("absent"), dir.path().into()]).unwrap()
    }

    /// Each place's repository, with a `!` if it is insecure.
    fn places(registries: &Registries, reference: &str, purpose: Purpose) -> String {
        let places = match registries.places(&reference.parse().unwrap(), purpose) {
            Ok(places) => places,
            Err(error) => return error.to_string(),
        };
        let mark = |is_insecure| if is_insecure { "!" } else { "" };
        let shown = places
            .iter()
            .map(|it| it.reference.repository() + mark(it.is_insecure));
        Vec::from_iter(shown).join(" ")
    }

    #[test]
    fn a_short_name_is_an_alias_or_in_the_only_search_registry() {
        let alias = "\u{feff}\r\n [aliases] \r\n\r\n\"app\" = \" r.example/team/app \" \r\n";
        let search = "unqualified-search-registries = ['s.example']";
        for (files, full) in [
            (&[][..], "docker.io/library/app:1"),
            (&[search], "s.example/app:1"),
            (
                &["[registries.search]\nregistries = ['o.example']"],
                "o.example/app:1",
            ),
            (&[alias, search], "r.example/team/app:1"),
            (&[search, alias, "aliases = {app = ''}"], "s.example/app:1"),
        ] {
            assert_eq!(read(files).qualify("app:1").unwrap().to_string(), full);
        }
        let two = read(&["unqualified-search-registries = ['a.example', 'b.example']"]);
        assert!(
            two.qualify("app")
                .unwrap_err()
                .to_string()
                .contains("b.example")
        );
    }

    #[test]
    fn the_longest_prefix_chooses_the_mirrors() {
        let registries = read(&[
            "[[registry]]\nlocation = 'r.example'\nblocked = true",
            "[[registry]]
             location = 'r.example'
             mirror = [{location = 'm.example/r/', insecure = true},
                       {location = 'd.example', pull-from-mirror = 'digest-only'},
                       {location = 't.example', pull-from-mirror = 'tag-only'}]
             [[registry]]
             prefix = 'r.example/team'
             location = 'own.example/x'
             insecure = true
             [[registry]]
             prefix = '*.bad.example'
             blocked = true",
        ]);
        let pinned = format!("r.example/a@sha256:{}", "0".repeat(64));
        for (reference, purpose, expected) in [
            (
                "r.example/teams",
                Purpose::Pull,
                "m.example/r/teams! t.example/teams r.example/teams",
            ),
            (
                &pinned,
                Purpose::Pull,
                "m.example/r/a! d.example/a r.example/a",
            ),
            ("r.example/a", Purpose::Push, "r.example/a"),
            ("r.example:5000/a", Purpose::Pull, "r.example:5000/a"),
            ("r.example/team/a", Purpose::Pull, "own.example/x/a!"),
            ("r.example/team/a", Purpose::Push, "r.example/team/a"),
            (
                "x.bad.example/a",
                Purpose::Push,
                "registries.conf blocks \"*.bad.example\"",
            ),
        ] {
            assert_eq!(places(&registries, reference, purpose), expected);
        }
    }

    #[test]
    fn a_bad_file_names_its_line() {
        let cause = Registries::parse("\n[[registry]]\ninsecure = 'yes'")
            .err()
            .unwrap();
        assert!(cause.starts_with("line 3: "), "{cause}");
    }
}
