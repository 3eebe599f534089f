//! The gRPC server. Each call does its work on a thread that may block.

mod messages;
mod methods;
mod socket;

use std::convert::Infallible;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use prost::Message;
use tokio::signal::unix::{SignalKind, signal};
use tokio_stream::wrappers::UnixListenerStream;
use tonic::body::Body;
use tonic::server::Grpc;
use tonic::transport::Server;
use tonic::transport::server::UdsConnectInfo;
use tonic::{Code, Request, Response, Status};
use tonic_prost::ProstCodec;
use tower::service_fn;

pub use socket::Socket;

use crate::log;
use crate::record::Kind;
use crate::service::Service;

const SNAPSHOTS: &str = "/containerd.services.snapshots.v1.Snapshots/";
const APPLY: &str = "/containerd.services.diff.v1.Diff/Apply";
/// How long calls may go on after the signal to stop.
const LAST_CALLS: Duration = Duration::from_secs(30);

/// Answers calls until SIGTERM or SIGINT, and then finishes those that have begun.
pub fn serve(service: &Arc<Service>, socket: &Socket) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let outcome = runtime.block_on(async {
        let listener = tokio::net::UnixListener::from_std(socket.listener.try_clone()?)?;
        let (stop, stop_for_good) = (stop_signal()?, stop_signal()?);
        let backend = if service.uses_driver() { "the kernel driver" } else { "FUSE" };
        log!("serving on {}, with {backend}", service.config.address.display());
        tell_systemd_ready();

        let service = service.clone();
        let router = service_fn(move |request| {
            let service = service.clone();
            async move { Ok::<_, Infallible>(Call { service, request }.route().await) }
        });
        let connections = UnixListenerStream::new(listener);
        tokio::select! {
            outcome = Server::builder().serve_with_incoming_shutdown(router, connections, stop) => outcome?,
            () = async { stop_for_good.await; tokio::time::sleep(LAST_CALLS).await } => {}
        }
        Ok(())
    });
    runtime.shutdown_background();
    outcome
}

fn stop_signal() -> Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) = (
        signal(SignalKind::terminate())?,
        signal(SignalKind::interrupt())?,
    );
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

fn tell_systemd_ready() {
    let Some(name) = std::env::var_os("NOTIFY_SOCKET") else {
        return;
    };
    let address = match name.as_bytes() {
        [b'@', name @ ..] => SocketAddr::from_abstract_name(name),
        _ => SocketAddr::from_pathname(&name),
    };
    if let Err(error) =
        address.and_then(|it| UnixDatagram::unbound()?.send_to_addr(b"READY=1", &it))
    {
        log!("cannot reach systemd: {error}");
    }
}

struct Call {
    service: Arc<Service>,
    request: http::Request<Body>,
}

impl Call {
    async fn route(self) -> http::Response<Body> {
        let connection = self.request.extensions().get::<UdsConnectInfo>();
        let Some(peer) = connection
            .and_then(|it| it.peer_cred)
            .filter(|peer| peer.uid() == 0)
        else {
            return Status::permission_denied("only root may use the snapshotter").into_http();
        };
        let path = self.request.uri().path().to_owned();
        match path.strip_prefix(SNAPSHOTS).unwrap_or(&path) {
            "Prepare" => {
                self.unary("Prepare", |it, new| methods::create(it, Kind::Active, new))
                    .await
            }
            "View" => {
                self.unary("View", |it, new| methods::create(it, Kind::View, new))
                    .await
            }
            "Mounts" => self.unary("Mounts", methods::mounts).await,
            "Commit" => self.unary("Commit", methods::commit).await,
            "Remove" => self.unary("Remove", methods::remove).await,
            "Stat" => self.unary("Stat", methods::stat).await,
            "Update" => self.unary("Update", methods::update).await,
            "Usage" => self.unary("Usage", methods::usage).await,
            "Cleanup" => self.unary("Cleanup", methods::cleanup).await,
            "List" => self.streaming("List", methods::list).await,
            APPLY => {
                self.unary("Apply", move |it, layer| {
                    methods::apply(it, peer.pid(), layer)
                })
                .await
            }
            // For `Diff`, this makes containerd compare the two mounts itself.
            _ => Status::unimplemented("PuzzleFS has no such method").into_http(),
        }
    }

    async fn unary<In, Out>(
        self,
        name: &'static str,
        method: impl Fn(&Service, In) -> Result<Out> + Copy + Send + 'static,
    ) -> http::Response<Body>
    where
        In: Message + Default + 'static,
        Out: Message + 'static,
    {
        // On the wire, one answer is a stream of one.
        self.streaming(name, move |service, input| {
            method(service, input).map(|it| vec![it])
        })
        .await
    }

    async fn streaming<In, Out>(
        self,
        name: &'static str,
        method: impl Fn(&Service, In) -> Result<Vec<Out>> + Copy + Send + 'static,
    ) -> http::Response<Body>
    where
        In: Message + Default + 'static,
        Out: Message + 'static,
    {
        let Self { service, request } = self;
        let handler = service_fn(move |request: Request<In>| {
            let service = service.clone();
            let work = move || perform(&service, name, || method(&service, request.into_inner()));
            async move {
                let outcome = tokio::task::spawn_blocking(work).await;
                let answers = outcome.map_err(|error| Status::internal(error.to_string()))??;
                Ok(Response::new(tokio_stream::iter(
                    answers.into_iter().map(Ok),
                )))
            }
        });
        Grpc::new(ProstCodec::<Out, In>::default())
            .server_streaming(handler, request)
            .await
    }
}

/// Counts a call, and logs its failure unless that is an answer which the protocol provides for.
fn perform<T>(
    service: &Service,
    name: &'static str,
    call: impl FnOnce() -> Result<T>,
) -> Result<T, Status> {
    let began = Instant::now();
    let outcome = call().map_err(|error| {
        error.downcast().unwrap_or_else(|error| {
            log!("{name} failed: {error:#}");
            Status::unknown(puzzlefs_rootfs::text::harmless(&format!("{error:#}")))
        })
    });
    let code = outcome.as_ref().map_or_else(Status::code, |_| Code::Ok);
    service.metrics.count_call(name, code, began.elapsed());
    outcome
}
