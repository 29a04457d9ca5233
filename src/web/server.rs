//! Accepts connections, each for one request and a bounded time.

use std::io;
use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;

use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

use super::routes::router;

const CONNECTION_TIME: Duration = Duration::from_secs(15);
const MAX_CONNECTIONS: usize = 64;
const MAX_HEADER_BYTES: usize = 32 << 10;
const MAX_SEARCHES: usize = 4;
/// As much as a main thread has.
const SEARCH_STACK_BYTES: usize = 8 << 20;

/// Serves the page until the process ends.
pub(crate) fn serve(listener: TcpListener) -> io::Result<()> {
    let service = TowerToHyperService::new(router(listener.local_addr()?.port()));
    listener.set_nonblocking(true)?;
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .max_blocking_threads(MAX_SEARCHES)
        .thread_stack_size(SEARCH_STACK_BYTES)
        .build()?;
    runtime.block_on(async {
        let listener = tokio::net::TcpListener::from_std(listener)?;
        let places = Arc::new(Semaphore::new(MAX_CONNECTIONS));
        while let Ok(place) = places.clone().acquire_owned().await {
            let Ok((stream, _)) = listener.accept().await else {
                // Out of file descriptors, most likely, until a connection ends.
                sleep(Duration::from_millis(100)).await;
                continue;
            };
            let connection = http1::Builder::new()
                .keep_alive(false)
                .max_buf_size(MAX_HEADER_BYTES)
                .serve_connection(TokioIo::new(stream), service.clone());
            tokio::spawn(async move {
                // A client that is slow or gone harms only its own request.
                let _ = timeout(CONNECTION_TIME, connection).await;
                drop(place);
            });
        }
        Ok(())
    })
}
