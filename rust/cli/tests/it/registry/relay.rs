//! An HTTP server in front of a registry, which a test scripts. It is a `CONNECT` proxy too.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

/// A request or a reply.
#[derive(Clone)]
pub struct Message {
    pub first_line: String,
    /// The names are in lower case.
    pub headers: BTreeMap<String, String>,
    pub body: Vec<u8>,
}

pub enum Reply {
    Whole(Message),
    /// Closes the connection after this much of the body.
    Cut(Message, usize),
    /// Falls silent after this much of the body.
    Stalled(Message, usize),
    /// Closes the connection without a word.
    None,
}

impl Message {
    fn read(from: &mut impl BufRead) -> io::Result<Self> {
        let mut lines = from.lines();
        let first_line = lines.next().ok_or(io::ErrorKind::UnexpectedEof)??;
        let headers = lines.map_while(|line| {
            let line = line.ok()?;
            let (name, value) = line.split_once(": ")?;
            Some((name.to_lowercase(), value.to_owned()))
        });
        let mut message = Self {
            first_line,
            headers: headers.collect(),
            body: Vec::new(),
        };
        let unstated = if message.is("HTTP/") { u64::MAX } else { 0 };
        let len = message.header("content-length").parse().unwrap_or(unstated);
        from.take(len).read_to_end(&mut message.body)?;
        Ok(message)
    }

    fn write(&self, to: &mut impl Write, body_len: usize) -> io::Result<()> {
        let mut head = format!("{}\r\n", self.first_line);
        for (name, value) in self
            .headers
            .iter()
            .filter(|(name, _)| *name != "content-length")
        {
            head += &format!("{name}: {value}\r\n");
        }
        head += &format!("content-length: {}\r\n\r\n", self.body.len());
        to.write_all(&[head.as_bytes(), &self.body[..body_len.min(self.body.len())]].concat())
    }

    pub fn reply(status: u16, headers: &[(&str, &str)], body: &str) -> Reply {
        Reply::Whole(Self {
            first_line: format!("HTTP/1.1 {status} Scripted"),
            headers: headers
                .iter()
                .map(|&(name, value)| (name.into(), value.into()))
                .collect(),
            body: body.into(),
        })
    }

    pub fn is(&self, start: &str) -> bool {
        self.first_line.starts_with(start)
    }

    pub fn path(&self) -> &str {
        self.first_line.split(' ').nth(1).unwrap()
    }

    /// Empty if there is none.
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", String::as_str)
    }

    /// Whether it asks for part of a pack.
    pub fn is_ranged(&self) -> bool {
        self.headers.contains_key("range")
    }

    /// Sends the request to `host`, and returns the answer.
    pub fn ask(&self, host: &str) -> Self {
        let mut request = self.clone();
        // The answer to HTTP/1.0 is never chunked.
        request.first_line = self.first_line.replace("HTTP/1.1", "HTTP/1.0");
        let mut stream = TcpStream::connect(host).unwrap();
        request.write(&mut stream, usize::MAX).unwrap();
        let mut answer = Self::read(&mut BufReader::new(stream)).unwrap();
        answer.first_line = answer.first_line.replace("HTTP/1.0", "HTTP/1.1");
        answer
    }

    pub fn pass(&self, host: &str) -> Reply {
        Reply::Whole(self.ask(host))
    }
}

#[derive(Default)]
pub struct Log {
    pub requests: Vec<Message>,
    pub connections: usize,
    /// The bytes of all bodies, in both directions.
    pub bytes: usize,
}

pub struct Relay {
    pub host: String,
    log: Arc<Mutex<Log>>,
}

impl Relay {
    /// `script` gets each request, and the registry's address.
    pub fn new(
        registry: &str,
        script: impl Fn(Message, &str) -> Reply + Send + Sync + 'static,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let relay = Self {
            host: listener.local_addr().unwrap().to_string(),
            log: Arc::default(),
        };
        let shared = Arc::new((registry.to_owned(), script, relay.log.clone()));
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let shared = shared.clone();
                thread::spawn(move || serve(client, &shared.0, &shared.1, &shared.2));
            }
        });
        relay
    }

    pub fn passing(registry: &str) -> Self {
        Self::new(registry, |request, registry| request.pass(registry))
    }

    /// What has passed since the last call.
    pub fn take_log(&self) -> Log {
        std::mem::take(&mut self.log.lock().unwrap())
    }
}

fn serve(
    mut client: TcpStream,
    registry: &str,
    script: &impl Fn(Message, &str) -> Reply,
    log: &Mutex<Log>,
) -> io::Result<()> {
    log.lock().unwrap().connections += 1;
    let mut input = BufReader::new(client.try_clone()?);
    loop {
        let request = Message::read(&mut input)?;
        log.lock().unwrap().requests.push(request.clone());
        if request.is("CONNECT") {
            return tunnel(client, registry);
        }
        let (is_head, sent) = (request.is("HEAD"), request.body.len());
        match script(request, registry) {
            Reply::Whole(reply) => {
                log.lock().unwrap().bytes += sent + reply.body.len();
                reply.write(&mut client, if is_head { 0 } else { usize::MAX })?;
            }
            Reply::Cut(reply, len) => return reply.write(&mut client, len),
            Reply::Stalled(reply, len) => {
                reply.write(&mut client, len)?;
                return io::copy(&mut input, &mut io::sink()).map(drop);
            }
            Reply::None => return Ok(()),
        }
    }
}

fn tunnel(mut client: TcpStream, registry: &str) -> io::Result<()> {
    let mut server = TcpStream::connect(registry)?;
    client.write_all(b"HTTP/1.1 200 OK\r\n\r\n")?;
    let (mut from, mut to) = (server.try_clone()?, client.try_clone()?);
    thread::spawn(move || io::copy(&mut from, &mut to));
    io::copy(&mut client, &mut server)?;
    server.shutdown(Shutdown::Both)
}
