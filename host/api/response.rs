use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use serde::Serialize;

use super::wire::ErrorBody;
use crate::model::{Error, ErrorCode, Result};

pub struct Json<T>(pub T);
pub type Reply<T> = Result<Json<T>>;

impl<T: Serialize> IntoResponse for Json<T> {
    fn into_response(self) -> Response {
        match serde_json::to_vec(&self.0) {
            Ok(json) => ([(header::CONTENT_TYPE, "application/json")], json).into_response(),
            Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response(),
        }
    }
}

/// Bytes from a guest or a caller, which a browser must never render.
pub struct Raw(pub Bytes);

impl IntoResponse for Raw {
    fn into_response(self) -> Response {
        ([(header::CONTENT_TYPE, "application/octet-stream"), (header::CONTENT_SECURITY_POLICY, "sandbox")], self.0)
            .into_response()
    }
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        use ErrorCode::*;
        let status = match self.code() {
            Invalid => StatusCode::BAD_REQUEST,
            UnknownType | InvalidPayload | InvalidDependency => StatusCode::UNPROCESSABLE_ENTITY,
            TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            NotFound => StatusCode::NOT_FOUND,
            MethodNotAllowed => StatusCode::METHOD_NOT_ALLOWED,
            Duplicate | Conflict | TaskFailed => StatusCode::CONFLICT,
            QueueFull => StatusCode::TOO_MANY_REQUESTS,
            Unauthorized => StatusCode::UNAUTHORIZED,
            Forbidden => StatusCode::FORBIDDEN,
            Unavailable | Setup => StatusCode::SERVICE_UNAVAILABLE,
        };
        let advice = match self.code() {
            QueueFull | Unavailable => Some((header::RETRY_AFTER, HeaderValue::from_static("1"))),
            Unauthorized => Some((header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"))),
            _ => None,
        };
        let mut response = (status, Json(ErrorBody { error: self })).into_response();
        response.headers_mut().extend(advice);
        response
    }
}
