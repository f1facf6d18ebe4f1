/* Calls to a cluster's API: finds a dashboard, presents the token, and follows the leader. */
#pragma once

#include "dashboard/cli/arguments.h"
#include "dashboard/cli/http.h"
#include "dashboard/cli/local/manifest.h"

enum {
    /* A dead leader keeps the lead until its session in ZooKeeper has expired. */
    REMOTE_ELECTION_PATIENCE_MS = 15000
};

/* Zeroed, it knows no dashboard. */
struct remote {
    struct address dashboards[MANIFEST_MAX_DASHBOARDS];
    size_t dashboard_count;
    size_t preferred; /* the dashboard that answered last */
    char *token;      /* owned; NULL for none */
    int extra_ms;     /* to wait for each answer beyond the usual few seconds */
    int status;       /* of the last answer; 0 if there was none */
    json_t *refusal;  /* owned; the body of the last answer if that was an error */
    char *finder;     /* owned; the option that finds the cluster, after a space; or NULL */
    bool in_doubt;    /* some request went unanswered, and may yet be carried out */

    char *token_failure; /* owned; why the token in --dir could not be read; or NULL */
};

/* Finds the cluster by --dir, --dashboard, KEYWAY_DASHBOARD or the default URL. Call
 * remote_close() whatever the result. */
bool remote_open(struct remote *remote, const struct arguments *arguments, struct error *error);
void remote_close(struct remote *remote);

/* Adds a dashboard on this machine. */
void remote_add_port(struct remote *remote, int port);

/* Adds the cluster's other dashboards, so that a long wait outlives the one that it began with. */
void remote_learn_dashboards(struct remote *remote);

/* An empty token means none. */
void remote_set_token(struct remote *remote, const char *token);

/* Asks each dashboard at most once. Returns the answer, which the caller releases, or NULL. */
json_t *remote_try(struct remote *remote, enum evhttp_cmd_type method, const char *path,
                   const json_t *body, struct error *error);

/* The same, but waits a few seconds for dashboards that are still electing a leader. */
json_t *remote_call(struct remote *remote, enum evhttp_cmd_type method, const char *path,
                    const json_t *body, struct error *error);

/* Fields of an answer. One that is missing or of another type reads as "", 0 or false. */
const char *remote_text(const json_t *object, const char *name);
long long remote_number(const json_t *object, const char *name);
bool remote_flag(const json_t *object, const char *name);

/* The item of a list that has this id, or NULL. */
json_t *remote_find(const json_t *list, long long id);
