"""One request over wasi:http. A resource must be dropped before its parent, hence the nested `with` blocks."""

from urllib.parse import quote, urlsplit

from componentize_py_types import Err, Ok
from wit_world.imports import outgoing_handler, streams, types

from ._errors import PermanentError
from ._http import HttpError, Request, Response

_LARGEST_WRITE = 4096
_READ_SIZE = 1 << 16
_URL_PUNCTUATION = "%/?:@!$&'()*+,;=[]"
_METHODS: dict[str, types.Method] = {
    "GET": types.Method_Get(),
    "HEAD": types.Method_Head(),
    "POST": types.Method_Post(),
    "PUT": types.Method_Put(),
    "DELETE": types.Method_Delete(),
    "OPTIONS": types.Method_Options(),
    "PATCH": types.Method_Patch(),
}


def send(request: Request) -> Response:
    outgoing = _prepare(request)
    body = outgoing.body()
    try:
        with outgoing_handler.handle(outgoing, None) as future:
            _write(body, request.body)
            with future.subscribe() as ready:
                ready.block()
            match future.get():
                case Ok(Ok(types.IncomingResponse() as response)):
                    with response:
                        return _read(response)
                case Ok(Err(code)):
                    raise Err(code)
                case _:
                    raise Err(types.ErrorCode_HttpResponseIncomplete())
    except Err as failure:
        # The path and the query may hold secrets.
        raise HttpError(
            f"{request.method} to {urlsplit(request.url).netloc} failed: {_explain(failure.value)}"
        ) from None


def _prepare(request: Request) -> types.OutgoingRequest:
    url = urlsplit(request.url)
    if url.scheme not in ("http", "https") or not url.hostname or "@" in url.netloc:
        raise PermanentError("a URL must look like https://host/path, with any credentials in a header")
    headers = request.headers
    if request.body or request.method in ("POST", "PUT", "PATCH"):
        headers = headers | {"content-length": str(len(request.body))}
    try:
        fields = types.Fields.from_list([(name, value.encode()) for name, value in headers.items()])
    except Err:
        raise PermanentError(f"one of these headers is malformed, or the host's to set: {', '.join(headers)}") from None
    outgoing = types.OutgoingRequest(fields)
    try:
        outgoing.set_method(_METHODS.get(request.method) or types.Method_Other(request.method))
        outgoing.set_scheme(types.Scheme_Https() if url.scheme == "https" else types.Scheme_Http())
        outgoing.set_authority(url.netloc)
        outgoing.set_path_with_query(quote((url.path or "/") + (url.query and f"?{url.query}"), _URL_PUNCTUATION))
    except Err:
        raise PermanentError(f"the method {request.method!r} or the host {url.netloc!r} is malformed") from None
    return outgoing


def _write(body: types.OutgoingBody, data: bytes) -> None:
    try:
        with body.write() as stream:
            for start in range(0, len(data), _LARGEST_WRITE):
                stream.blocking_write_and_flush(data[start : start + _LARGEST_WRITE])
        types.OutgoingBody.finish(body, None)
    except Err:
        # The response says better what went wrong, and a server may answer before it has read everything.
        return


def _read(response: types.IncomingResponse) -> Response:
    headers: dict[str, str] = {}
    with response.headers() as fields:
        for name, raw in fields.entries():
            name, value = name.lower(), raw.decode("latin-1")
            headers[name] = f"{headers[name]}, {value}" if name in headers else value
    chunks = []
    with response.consume() as body, body.stream() as stream:
        try:
            while True:
                chunks.append(stream.blocking_read(_READ_SIZE))
        except Err as end:
            if isinstance(end.value, streams.StreamError_LastOperationFailed):
                with end.value.value as error:
                    raise Err(types.http_error_code(error) or error.to_debug_string()) from None
    return Response(response.status(), b"".join(chunks), headers)


def _explain(code: object) -> str:
    if isinstance(code, str):
        return code
    if isinstance(code, types.ErrorCode_InternalError) and code.value:
        return code.value
    name = type(code).__name__.removeprefix("ErrorCode_")
    return "".join(f" {letter.lower()}" if letter.isupper() else letter for letter in name).strip()
