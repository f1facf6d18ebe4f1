/* Real ZooKeeper servers on loopback, which end with the test program. */
#pragma once

#include <arpa/inet.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include "tests/unit/file_rig.h"

enum {
    SERVER_TICK_MS = 100,
    SERVER_START_PATIENCE_MS = 90000,
};

struct zookeeper_server {
    pid_t pid;
    int port;
    struct rig *files; /* its directory */
};

static inline struct sockaddr_in loopback_at(int port)
{
    return (struct sockaddr_in){
        .sin_family = AF_INET, .sin_port = htons(port), .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
}

/* A socket on a port that nobody else is given while it is open. It refuses connections, and a
 * server that sets SO_REUSEADDR can still listen there. */
static inline int loopback_reserve(int type, int *port)
{
    struct sockaddr_in address = loopback_at(0);
    socklen_t length = sizeof(address);
    int descriptor = socket(AF_INET, type | SOCK_CLOEXEC, 0), yes = 1;
    assert_int_equal(setsockopt(descriptor, SOL_SOCKET, SO_REUSEADDR, &yes, sizeof(yes)), 0);
    assert_int_equal(bind(descriptor, (struct sockaddr *)&address, length), 0);
    assert_int_equal(getsockname(descriptor, (struct sockaddr *)&address, &length), 0);
    *port = ntohs(address.sin_port);
    return descriptor;
}

/* -1 if it is refused. */
static inline int loopback_connect(int port)
{
    struct sockaddr_in address = loopback_at(port);
    int descriptor = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (connect(descriptor, (struct sockaddr *)&address, sizeof(address)) == 0)
        return descriptor;
    close(descriptor);
    return -1;
}

/* `peers` has the server.N lines of an ensemble, or is empty. */
static inline void server_start(struct zookeeper_server *server, int number, const char *peers)
{
    file_rig_create((void **)&server->files);
    loopback_reserve(SOCK_STREAM, &server->port);
    struct rig_path path = file_rig_path(server->files, "zoo.cfg");
    char *settings = memory_format(
        "dataDir=%s\nclientPortAddress=127.0.0.1\nclientPort=%d\ntickTime=%d\ninitLimit=200\n"
        "syncLimit=100\nmaxSessionTimeout=60000\nmaxClientCnxns=0\nforceSync=no\n"
        "preAllocSize=1024\nadmin.enableServer=false\n"
        "metricsProvider.className=org.apache.zookeeper.metrics.impl.NullMetricsProvider\n%s",
        server->files->location, server->port, SERVER_TICK_MS, peers);
    scratch_write(path.text, slice_of(settings));
    free(settings);
    scratch_write(file_rig_path(server->files, "myid").text,
                  (struct slice){&(char){(char)('0' + number)}, 1});
    server->pid = fork();
    assert_true(server->pid >= 0);
    if (server->pid > 0)
        return;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    execlp("java", "java", "-Xmx128m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1",
           "-XX:-UsePerfData", "-Dzookeeper.jmx.log4j.disable=true", "-cp",
           "/usr/share/java/zookeeper.jar:/usr/share/java/slf4j-nop.jar",
           "org.apache.zookeeper.server.quorum.QuorumPeerMain", path.text, NULL);
    _exit(EXIT_FAILURE);
}

/* `mode` is standalone, leader or follower; or empty for any of them. */
static inline bool server_is(const struct zookeeper_server *server, const char *mode)
{
    char answer[1024] = "";
    struct timeval patience = clock_interval(2000);
    int connection = loopback_connect(server->port);
    if (connection < 0)
        return false;
    setsockopt(connection, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience));
    send(connection, "srvr", 4, MSG_NOSIGNAL);
    recv(connection, answer, sizeof(answer) - 1, MSG_WAITALL);
    close(connection);
    const char *line = strstr(answer, "Mode: ");
    return line && strncmp(line + strlen("Mode: "), mode, strlen(mode)) == 0;
}

static inline void server_await(const struct zookeeper_server *server)
{
    int64_t deadline_ms = clock_now_ms() + SERVER_START_PATIENCE_MS;
    while (!server_is(server, "")) {
        assert_int_equal(waitpid(server->pid, NULL, WNOHANG), 0);
        rig_turn(server->files->base, deadline_ms, "ZooKeeper to serve");
    }
}

static inline void server_freeze(const struct zookeeper_server *server)
{
    kill(server->pid, SIGSTOP);
    waitpid(server->pid, NULL, WUNTRACED);
}

/* Does nothing the second time. */
static inline void server_kill(struct zookeeper_server *server)
{
    if (!server->pid)
        return;
    kill(server->pid, SIGKILL);
    waitpid(server->pid, NULL, 0);
    file_rig_destroy((void **)&server->files);
    server->pid = 0;
}
