/* Recognises HTTP. A web page can make a browser send it to any port, and its lines would
 * otherwise run as inline commands. */
#pragma once

#include "common/resp/call.h"

/* `is_first` on its connection: only then can a call be a request line, such as `GET / HTTP/1.1`.
 * `POST` and `Host:` are recognised anywhere, as in Redis. */
bool http_guard_trips(const struct call *call, bool is_first);
