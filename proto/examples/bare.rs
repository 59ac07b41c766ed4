//! tonic with nothing behind it: the floor that `bench/run` measures the daemon beside.
//!
//! `serve [NEXT]` prints its address, echoes frames, and passes shipments on to `NEXT` or drops them.
//! `ping ADDRESS COUNT` sends frames one at a time. `flood ADDRESS COUNT` sends full shipments.

use std::error::Error;

use dedn_proto::peer_client::PeerClient;
use dedn_proto::peer_server::{Peer, PeerServer};
use dedn_proto::{Batch, CarryReply, Frame, Message, Shipment, Turn, message::Body};
use futures_util::{StreamExt, stream};
use tonic::transport::{Server, server::TcpIncoming};
use tonic::{Request, Response, Status, Streaming};

/// A daemon's full batch at 100 features.
const SAMPLES: usize = 82;
const ROW_BYTES: usize = 101 * 8;

struct Bare {
    next: Option<String>,
}

#[tonic::async_trait]
impl Peer for Bare {
    type PlanStream = Streaming<Frame>;

    async fn plan(
        &self,
        request: Request<Streaming<Frame>>,
    ) -> Result<Response<Streaming<Frame>>, Status> {
        Ok(Response::new(request.into_inner()))
    }

    async fn carry(
        &self,
        request: Request<Streaming<Shipment>>,
    ) -> Result<Response<CarryReply>, Status> {
        let shipments = request
            .into_inner()
            .filter_map(|shipment| std::future::ready(shipment.ok()));
        let Some(next) = &self.next else {
            shipments.count().await;
            return Ok(Response::new(CarryReply {}));
        };
        let client = PeerClient::connect(format!("http://{next}")).await;
        client
            .map_err(|error| Status::from_error(error.into()))?
            .carry(shipments)
            .await
    }
}

async fn ping(address: &str, count: usize) -> Result<(), Box<dyn Error>> {
    let (sender, mut receiver) = tokio::sync::mpsc::unbounded_channel();
    let mut client = PeerClient::connect(format!("http://{address}")).await?;
    let mut replies = client
        .plan(stream::poll_fn(move |context| receiver.poll_recv(context)))
        .await?
        .into_inner();
    for turn in 0..count as u32 {
        let body = Some(Body::Rates(Turn {
            turn,
            values: vec![1.5],
            ..Turn::default()
        }));
        sender.send(Frame {
            messages: vec![Message { body }],
            ..Frame::default()
        })?;
        replies.message().await?;
    }
    Ok(())
}

async fn flood(address: &str, count: usize) -> Result<(), Box<dyn Error>> {
    let (sequences, marks, rows) = (
        vec![1 << 20; SAMPLES],
        vec![1.5; SAMPLES],
        vec![1; SAMPLES * ROW_BYTES].into(),
    );
    let shipment = Shipment {
        hello: None,
        batches: vec![Batch {
            sequences,
            marks,
            rows,
            ..Batch::default()
        }],
    };
    let mut client = PeerClient::connect(format!("http://{address}")).await?;
    client
        .carry(stream::repeat(shipment).take(count / SAMPLES))
        .await?;
    Ok(())
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["ping", address, count] => ping(address, count.parse()?).await,
        ["flood", address, count] => flood(address, count.parse()?).await,
        ["serve", ..] => {
            let incoming = TcpIncoming::bind("127.0.0.1:0".parse()?)?.with_nodelay(Some(true));
            println!("{}", incoming.local_addr()?);
            let service = PeerServer::new(Bare {
                next: arguments.get(1).cloned(),
            });
            Ok(Server::builder()
                .add_service(service)
                .serve_with_incoming(incoming)
                .await?)
        }
        _ => Err("usage: bare serve [NEXT] | ping ADDRESS COUNT | flood ADDRESS COUNT".into()),
    }
}
