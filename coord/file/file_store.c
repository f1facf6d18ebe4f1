#include "coord/file/file_store.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/atomic_file.h"
#include "common/clock.h"
#include "common/log.h"
#include "common/memory.h"
#include "common/text_file.h"
#include "common/timer.h"
#include "coord/file/file_lock.h"
#include "coord/file/file_record.h"
#include "coord/file/file_watch.h"
#include "coord/store_driver.h"

enum {
    UPKEEP_MS = 1000,
    ELECTION_MS = 100,
    LOCK_RETRY_MS = 10,
    LOCK_PATIENCE_MS = 2000,
};

struct file_store {
    struct store store;
    char *directory, *write_lock_path, *leader_lock_path;
    struct file_watch *watch;
    struct event *work, *upkeep, *election;
    int leader_lock; /* -1 unless leading */
    struct file_record *leader_record;
    bool election_failing;
};

static struct file_store *file_store_of(struct store *store)
{
    return CONTAINER_OF(store, struct file_store, store);
}

/* A hash (FNV-1a) and not a counter, so that an edit by hand changes the version too. */
static int64_t version_of(struct slice document)
{
    uint64_t hash = 0xcbf29ce484222325;
    for (size_t i = 0; i < document.length; i++)
        hash = (hash ^ (unsigned char)document.data[i]) * 0x100000001b3;
    return (int64_t)(hash >> 1);
}

/* Returns the memory behind `result->document`, or NULL. */
static char *read_document(const struct file_store *files, struct store_result *result)
{
    const char *path = files->store.location;
    char *text = NULL;
    size_t length = 0;
    struct stat status;
    if (lstat(path, &status) != 0 && errno == ENOENT) {
        result->outcome = STORE_ABSENT;
        result->version = STORE_NO_DOCUMENT;
        error_format(&result->failure, "there is no topology at %s", path);
    } else if (stat(path, &status) == 0 && !S_ISREG(status.st_mode)) {
        result->outcome = STORE_FAILED;
        error_format(&result->failure, "cannot read %s: it is not a regular file", path);
    } else if (text_file_read(path, STORE_DOCUMENT_LIMIT, &text, &length, &result->failure)) {
        result->outcome = STORE_OK;
        result->document = (struct slice){text, length};
        result->version = version_of(result->document);
        return text;
    } else {
        result->outcome = STORE_FAILED;
    }
    return NULL;
}

static bool check_term(const struct file_store *files, uint64_t term, struct error *failure)
{
    if (term == files->store.term && file_lock_is_at(files->leader_lock, files->leader_lock_path))
        return true;
    return error_set(failure, "this dashboard does not lead, so it cannot change %s",
                     files->store.location);
}

static enum store_outcome swap_under_lock(struct file_store *files, const struct store_call *call,
                                          struct error *failure)
{
    const char *path = files->store.location;
    struct slice document = {call->document, call->document_length};
    if (call->term != STORE_ANY_TERM && !check_term(files, call->term, failure))
        return STORE_NOT_LEADER;
    if (document.length > STORE_DOCUMENT_LIMIT) {
        error_format(failure, "cannot write %s: it would be over the limit of %d bytes", path,
                     STORE_DOCUMENT_LIMIT);
        return STORE_FAILED;
    }

    struct store_result current = {0};
    free(read_document(files, &current));
    if (current.outcome == STORE_FAILED) {
        *failure = current.failure;
        return STORE_FAILED;
    }
    if (current.version != call->expected) {
        error_format(failure, "%s has been changed by someone else", path);
        return STORE_CONFLICT;
    }
    if (atomic_file_write(path, document, failure))
        return STORE_OK;

    free(read_document(files, &current));
    bool unchanged = current.outcome != STORE_FAILED && current.version == call->expected;
    return unchanged ? STORE_FAILED : STORE_UNKNOWN;
}

/* Returns false if the call should be tried again shortly. */
static bool swap(struct file_store *files, const struct store_call *call,
                 struct store_result *result)
{
    int lock = file_lock_take(files->write_lock_path);
    if (lock >= 0) {
        result->outcome = swap_under_lock(files, call, &result->failure);
        result->version = version_of((struct slice){call->document, call->document_length});
        close(lock);
        return true;
    }
    bool taken = errno == EAGAIN;
    result->outcome = STORE_FAILED;
    error_format(&result->failure, "cannot lock %s: %s", files->write_lock_path,
                 taken ? "another process is holding it; let that one finish or stop it"
                       : strerror(errno));
    return !taken || clock_now_ms() - call->made_ms >= LOCK_PATIENCE_MS;
}

/* One call a turn, so that the loop's other work goes on between them. */
static void on_work(evutil_socket_t descriptor, short events, void *context)
{
    (void)descriptor, (void)events;
    struct file_store *files = context;
    const struct store_call *call = TAILQ_FIRST(&files->store.calls);
    if (!call)
        return;

    struct store_result result = {.outcome = STORE_OK};
    char *text = NULL;
    if (call->verb == STORE_GET) {
        text = read_document(files, &result);
    } else if (call->verb == STORE_LIST) {
        if (!file_record_list(files->directory, call->kind, &result))
            result.outcome = STORE_FAILED;
    } else if (call->verb == STORE_CONFIRM) {
        if (!check_term(files, call->term, &result.failure))
            result.outcome = STORE_NOT_LEADER;
    } else if (!swap(files, call, &result)) {
        timer_start(files->work, LOCK_RETRY_MS);
        return;
    }
    store_answer(&files->store, &result);
    timer_start(files->work, 0);

    free(text);
    for (size_t i = 0; i < result.record_count; i++)
        free(result.records[i]);
    free(result.records);
}

static void submit(struct store *store, struct store_call *call)
{
    if (call == TAILQ_FIRST(&store->calls))
        timer_start(file_store_of(store)->work, 0);
}

static void publish(struct store *store, struct store_record *record)
{
    if (!record->driver_state)
        record->driver_state = file_record_new(file_store_of(store)->directory, record->kind);
    file_record_keep(record->driver_state, record->text);
}

static void withdraw(struct store *store, struct store_record *record)
{
    (void)store;
    file_record_free(record->driver_state);
}

static void on_upkeep(evutil_socket_t descriptor, short events, void *context)
{
    (void)descriptor, (void)events;
    struct file_store *files = context;
    struct store_record *record;
    LIST_FOREACH (record, &files->store.records, link)
        publish(&files->store, record);
}

static void step_down(struct file_store *files)
{
    file_record_free(files->leader_record);
    files->leader_record = NULL;
    file_lock_release(&files->leader_lock);
}

static void try_to_lead(struct file_store *files)
{
    files->leader_lock = file_lock_take(files->leader_lock_path);
    bool failed = files->leader_lock < 0 && errno != EAGAIN;
    if (failed && !files->election_failing)
        log_warning("cannot stand for election: cannot lock %s: %s; will keep trying",
                    files->leader_lock_path, strerror(errno));
    files->election_failing = failed;
    if (files->leader_lock < 0)
        return;
    files->leader_record = file_record_new(files->directory, STORE_LEADER);
    file_record_keep(files->leader_record, files->store.candidate);
    store_report_term(&files->store, true);
}

static void on_election(evutil_socket_t descriptor, short events, void *context)
{
    (void)descriptor, (void)events;
    struct file_store *files = context;
    timer_start(files->election, ELECTION_MS);
    if (files->leader_lock < 0) {
        try_to_lead(files);
    } else if (file_lock_is_at(files->leader_lock, files->leader_lock_path)) {
        file_record_keep(files->leader_record, files->store.candidate);
    } else {
        step_down(files);
        store_report_term(&files->store, false);
    }
}

static void campaign(struct store *store)
{
    timer_start(file_store_of(store)->election, 0);
}

static void resign(struct store *store)
{
    event_del(file_store_of(store)->election);
    step_down(file_store_of(store));
}

static void close_store(struct store *store)
{
    struct file_store *files = file_store_of(store);
    file_watch_free(files->watch);
    event_free(files->work);
    event_free(files->upkeep);
    event_free(files->election);
    free(files->directory);
    free(files->write_lock_path);
    free(files->leader_lock_path);
    free(files);
}

static void on_change(void *context)
{
    store_report_change(context);
}

static bool prepare_directory(const char *directory, struct error *error)
{
    struct stat status;
    if ((mkdir(directory, 0700) != 0 && errno != EEXIST) || stat(directory, &status) != 0)
        return error_set(error, "cannot create the store directory %s: %s; check store-dir",
                         directory, strerror(errno));
    if (!S_ISDIR(status.st_mode))
        return error_set(error, "the store %s is not a directory; check store-dir", directory);
    if (eaccess(directory, R_OK | X_OK) != 0)
        return error_set(error, "cannot use the store directory %s: %s; run as its owner",
                         directory, strerror(errno));
    return true;
}

struct store *file_store_open(struct event_base *base, const char *directory, struct error *error)
{
    static const struct store_operations operations = {.submit = submit,
                                                       .publish = publish,
                                                       .withdraw = withdraw,
                                                       .campaign = campaign,
                                                       .resign = resign,
                                                       .close = close_store};
    if (!prepare_directory(directory, error))
        return NULL;

    struct file_store *files = memory_new(1, sizeof(*files));
    char *path = memory_format("%s/topology.json", directory);
    store_init(&files->store, &operations, base, path);
    files->watch = file_watch_new(base, directory, path, on_change, &files->store);
    free(path);
    files->directory = memory_copy_text(directory);
    files->write_lock_path = memory_format("%s/topology.lock", directory);
    files->leader_lock_path = memory_format("%s/leader.lock", directory);
    files->leader_lock = -1;
    files->work = memory_require(evtimer_new(base, on_work, files));
    files->election = memory_require(evtimer_new(base, on_election, files));
    files->upkeep = memory_require(event_new(base, -1, EV_PERSIST, on_upkeep, files));
    timer_start(files->upkeep, UPKEEP_MS);
    return &files->store;
}
