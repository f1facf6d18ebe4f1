/* Finds the requests in a client's bytes: arrays of strings, and inline commands. It accepts
 * what Redis 7 accepts and rejects the rest in Redis's words. Work resumes where the bytes ran
 * out, and no memory is taken on the word of a length. A zeroed framer is at a request's start. */
#pragma once

#include "common/buffer/input.h"
#include "common/resp/call.h"

/* In bytes. */
struct request_limits {
    size_t argument;
    size_t request;
    size_t inline_request;
    bool unauthenticated; /* only a few short arguments, as in Redis before AUTH */
};

enum request_status {
    REQUEST_PARTIAL,
    REQUEST_COMPLETE, /* the call may be empty, as for a blank line, and then gets no reply */
    REQUEST_MALFORMED,
};

struct request_framer {
    size_t checked;   /* leading bytes of the request that need no further look */
    size_t remaining; /* arguments of an array that follow them */
};

struct request_fault {
    char text[96];     /* what follows "Protocol error: " */
    const char *limit; /* the setting that was passed, or NULL */
};

/* Looks at the front of an input that is not empty. A complete request is taken off it and put
 * in `call`; a malformed one is described in `fault`. */
enum request_status request_frame(struct request_framer *framer, struct input *input,
                                  const struct request_limits *limits, struct call *call,
                                  struct request_fault *fault);
