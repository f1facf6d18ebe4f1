/* A cluster directory's manifest: which processes make up the cluster on this machine. Their
 * roles and slots are the topology's business, as is whether a server is in use (spares.h). A plain
 * value. */
#pragma once

#include "common/net/address.h"
#include "common/slice.h"

#define MANIFEST_HOST "127.0.0.1"

enum {
    MANIFEST_PROXY_PORT = 19000,
    MANIFEST_DASHBOARD_PORT = 18080,
    /* As many as fit between one kind's first port and the next's. */
    MANIFEST_MAX_PROXIES = 80,
    MANIFEST_MAX_DASHBOARDS = 20,
    MANIFEST_MAX_SERVERS = 50,
    MANIFEST_NODE_OFFSET = 50, /* from a server's port to its node's */
    MANIFEST_BUS_OFFSET = 10000,
    MANIFEST_MAX_MEMBERS = MANIFEST_MAX_PROXIES + MANIFEST_MAX_DASHBOARDS + MANIFEST_MAX_SERVERS,
};

/* In the order in which they start. They stop in the opposite one. */
enum member_kind {
    MEMBER_SERVER,
    MEMBER_DASHBOARD,
    MEMBER_PROXY,
    MEMBER_NODE, /* not listed, since each server has one, which starts and stops it */
    MEMBER_KIND_COUNT
};

struct member {
    enum member_kind kind;
    int port;
};

struct manifest {
    /* The topology's. Empty while the cluster is being formed; until then it holds no data. */
    char cluster_id[33];
    int groups, replicas; /* as the cluster was created */
    bool is_native;       /* likewise */
    int threads;          /* 0 for the proxy's default */
    int port_base;        /* 0 for the default ports */
    size_t member_count;
    struct member members[MANIFEST_MAX_MEMBERS];
};

const char *member_kind_name(enum member_kind kind);

static inline struct member member_node(struct member server)
{
    return (struct member){MEMBER_NODE, server.port + MANIFEST_NODE_OFFSET};
}

static inline struct member member_server(struct member node)
{
    return (struct member){MEMBER_SERVER, node.port - MANIFEST_NODE_OFFSET};
}

static inline bool member_uses_store(struct member member)
{
    return member.kind == MEMBER_DASHBOARD || member.kind == MEMBER_PROXY;
}

struct address manifest_address(int port);

int manifest_count(const struct manifest *manifest, enum member_kind kind);

/* Adds a member on the next port of its kind. The caller keeps within that kind's limit. */
void manifest_add(struct manifest *manifest, enum member_kind kind);

bool manifest_parse(struct manifest *manifest, struct slice document, struct error *error);

/* The caller frees the document. */
char *manifest_format(const struct manifest *manifest);
