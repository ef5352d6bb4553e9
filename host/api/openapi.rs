//! The OpenAPI document, which is generated from the routes.

use axum::Router;
use axum::routing::get;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{
    Content, KnownFormat, ObjectBuilder, OpenApi, Ref, RefOr, ResponseBuilder, Schema, SchemaFormat, Type,
};

use super::App;
use super::response::Json;
use super::wire::ErrorBody;
use crate::model::{Event, EventKind, FailureReason, Span, State, TaskId, Timestamp};

/// Raw bytes.
pub struct Binary;

impl utoipa::PartialSchema for Binary {
    fn schema() -> RefOr<Schema> {
        ObjectBuilder::new()
            .schema_type(Type::String)
            .format(Some(SchemaFormat::KnownFormat(KnownFormat::Binary)))
            .into()
    }
}

impl utoipa::ToSchema for Binary {}

#[derive(utoipa::OpenApi)]
#[openapi(
    info(title = "Sandmill"),
    components(schemas(ErrorBody, Event, EventKind, FailureReason, Span, State, TaskId, Timestamp))
)]
struct Base;

pub fn base() -> OpenApi {
    <Base as utoipa::OpenApi>::openapi()
}

/// Adds what all operations share, and serves the document.
pub fn routes(mut document: OpenApi) -> Router<App> {
    let error = Content::new(Some(Ref::from_schema_name("ErrorBody")));
    let refusal = ResponseBuilder::new()
        .description("The request was refused, or the store is failing.")
        .content("application/json", error)
        .build();
    for (path, item) in &mut document.paths.paths {
        for operation in
            [&mut item.get, &mut item.post, &mut item.put, &mut item.patch, &mut item.delete].into_iter().flatten()
        {
            operation.responses.responses.insert("default".into(), refusal.clone().into());
            // A loopback server with no tokens needs none.
            let ways = vec![SecurityRequirement::default(), SecurityRequirement::new("token", [""; 0])];
            operation.security = (!super::access::is_public(path)).then_some(ways);
        }
    }
    document
        .components
        .get_or_insert_default()
        .add_security_scheme("token", SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)));
    let document = std::sync::Arc::new(document);
    Router::new().route("/openapi.json", get(async move || Json(document)))
}
