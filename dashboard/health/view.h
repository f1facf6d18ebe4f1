/* What is known of a server. A plain value; times are clock_now_ms()'s. */
#pragma once

#include "common/redis/server_info.h"
#include "coord/marker.h"

enum {
    /* By default a script's server begins to answer -BUSY just as down-after-ms runs out. */
    VIEW_GRACE_MS = 100
};

struct server_view {
    bool checked;            /* it has answered or failed at least once */
    bool is_refusing;        /* nothing listened at the last try */
    bool is_objecting;       /* the last try had an answer, but one that makes it unusable */
    int64_t silent_since_ms; /* the first try that has had no answer of any kind; or 0 */
    int64_t changed_ms;      /* when it was last told whom to replicate; or 0 */
    bool answering;          /* as a server that this cluster may use; the rest holds only if so */
    struct error failure;    /* why it is not answering */
    struct server_info info;
    bool takes_marker;    /* false if its ACL command is out of reach */
    struct marker marker; /* this cluster's, or none; read after `info` */
    struct address node;  /* that has marked it; port 0 if none has */
    int64_t connected_ms; /* it has not restarted since then */
    int64_t asked_ms;     /* `info` is no older than this */
    struct error denial;  /* why the authority's last dial failed; else empty */
    struct error refusal; /* its answer to the last change, if that was an error; else empty */
};

static inline int64_t view_silence_ms(const struct server_view *view, int64_t now_ms)
{
    return view->silent_since_ms ? now_ms - view->silent_since_ms : 0;
}

/* As coord/testimony.h means it. */
static inline bool view_is_lost(const struct server_view *view, int64_t now_ms,
                                int64_t down_after_ms)
{
    return view->is_refusing || view_silence_ms(view, now_ms) >= down_after_ms + VIEW_GRACE_MS;
}
