//! The gRPC services, put together on one socket.

use std::sync::Arc;

use dedn_model::Terms;
use dedn_proto::current::{
    control_server::ControlServer, data_server::DataServer, models_server::ModelsServer,
    peer_server::PeerServer,
};
use dedn_protocol::MAX_FRAME_BYTES;
use tokio::net::TcpListener;
use tonic::transport::Server;
use tonic_health::ServingStatus;

use super::accept;
use super::control::Control;
use super::data::Data;
use super::samples::Readers;
use crate::error::{Error, root_cause};
use crate::event::{Mailbox, Standing};
use crate::peer::{Identity, Peer};
use crate::storage::Storage;
use crate::tls::{CONNECTION_WINDOW, Credentials, STREAM_WINDOW, admit_operator};

/// What the services work with.
#[derive(Clone)]
pub(crate) struct Services {
    pub identity: Arc<Identity>,
    pub terms: Terms,
    pub mailbox: Mailbox,
    pub storage: Storage,
}

fn failed(error: impl std::error::Error + 'static) -> Error {
    Error::Serve(root_cause(&error))
}

impl Services {
    /// Serves until it fails.
    pub async fn serve(self, listener: TcpListener) -> Result<(), Error> {
        let Self {
            identity,
            terms,
            mailbox,
            storage,
        } = self;
        let mut server = Server::builder()
            .initial_stream_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW);
        let tls = identity
            .credentials
            .as_ref()
            .map(Credentials::acceptor)
            .transpose()
            .map_err(|error| Error::Serve(root_cause(&*error)))?;
        let incoming = accept::connections(listener, tls, mailbox.clone());
        let secure = identity.credentials.is_some();
        let operator = move |request: tonic::Request<()>| admit_operator(secure, request);
        let data = Data {
            node: identity.name.clone(),
            terms,
            readers: Readers::default(),
            mailbox: mailbox.clone(),
        };
        let control = Control {
            mailbox: mailbox.clone(),
            storage,
        };
        let peer = Peer {
            identity,
            mailbox: mailbox.clone(),
        };

        let (health, health_service) = tonic_health::server::health_reporter();
        health
            .set_service_status("", ServingStatus::NotServing)
            .await;
        tokio::spawn(async move {
            let mut standing = mailbox.standing();
            loop {
                let status = match standing.borrow_and_update().is_healthy() {
                    true => ServingStatus::Serving,
                    false => ServingStatus::NotServing,
                };
                health.set_service_status("", status).await;
                let has_changed =
                    |now: &Standing| now.is_healthy() != (status == ServingStatus::Serving);
                if standing.wait_for(has_changed).await.is_err() {
                    return;
                }
            }
        });
        let reflection = || {
            tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(dedn_proto::DESCRIPTORS)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
        };

        server
            .add_service(PeerServer::new(peer).max_decoding_message_size(MAX_FRAME_BYTES))
            .add_service(ControlServer::with_interceptor(control, operator))
            .add_service(DataServer::with_interceptor(data.clone(), operator))
            .add_service(ModelsServer::with_interceptor(data, operator))
            .add_service(health_service)
            .add_service(reflection().build_v1().map_err(failed)?)
            .add_service(reflection().build_v1alpha().map_err(failed)?)
            .serve_with_incoming(incoming)
            .await
            .map_err(failed)
    }
}
