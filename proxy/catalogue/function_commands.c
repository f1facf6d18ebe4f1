#include "proxy/catalogue/function_commands.h"

#include "common/slice_map.h"
#include "proxy/catalogue/change.h"

#define EXISTS_PREFIX "ERR Library '"

enum {
    RESTORE_POLICY = 3
};

struct library {
    struct slice name, code;
};

static void gather(struct slice_map *libraries, struct reply list)
{
    for (struct reply entry; reply_next(&list.elements, &entry);) {
        struct reply name = reply_field(entry, "library_name");
        struct reply code = reply_field(entry, "library_code");
        if (name.type != '$' || code.type != '$' || slice_map_find(libraries, name.text))
            continue;
        struct library *library = slice_map_add(libraries, name.text, sizeof(*library));
        library->code = code.text;
    }
}

struct repair {
    struct job *job;
    size_t group;
    struct slice_map wanted, held, earlier_wanted, earlier_held;
};

/* A change that only adds must not take away a library that the group had, and the leader not. */
static void delete_if_unwanted(void *item, void *context)
{
    const struct library *held = item;
    struct repair *repair = context;
    bool is_own = slice_map_find(&repair->earlier_held, held->name) &&
                  !slice_map_find(&repair->earlier_wanted, held->name);
    if (!is_own && !slice_map_find(&repair->wanted, held->name))
        ENCODE_COMMAND(job_pool(repair->job), change_ask(repair->job, repair->group),
                       slice_of("FUNCTION"), slice_of("DELETE"), held->name);
}

static void load_if_lacking(void *item, void *context)
{
    const struct library *wanted = item;
    struct repair *repair = context;
    const struct library *held = slice_map_find(&repair->held, wanted->name);
    if (!held || !slice_equal(held->code, wanted->code))
        ENCODE_COMMAND(job_pool(repair->job), change_ask(repair->job, repair->group),
                       slice_of("FUNCTION"), slice_of("LOAD"), slice_of("REPLACE"), wanted->code);
}

static void repair_libraries(struct job *job, size_t group,
                             const struct change_comparison *comparison)
{
    struct repair repair = {.job = job, .group = group};
    gather(&repair.wanted, comparison->wanted);
    gather(&repair.held, comparison->held);
    gather(&repair.earlier_wanted, comparison->earlier_wanted);
    gather(&repair.earlier_held, comparison->earlier_held);
    slice_map_each(&repair.held, delete_if_unwanted, &repair);
    slice_map_each(&repair.wanted, load_if_lacking, &repair);
    slice_map_clear(&repair.wanted, free);
    slice_map_clear(&repair.held, free);
    slice_map_clear(&repair.earlier_wanted, free);
    slice_map_clear(&repair.earlier_held, free);
}

static void read_all(struct job *job, struct rope *rope)
{
    ENCODE_COMMAND(job_pool(job), rope, slice_of("FUNCTION"), slice_of("LIST"),
                   slice_of("WITHCODE"));
}

/* A name that a server has accepted has nothing in it that is special in a pattern. */
static void read_one(struct job *job, struct rope *rope, struct slice name)
{
    ENCODE_COMMAND(job_pool(job), rope, slice_of("FUNCTION"), slice_of("LIST"),
                   slice_of("WITHCODE"), slice_of("LIBRARYNAME"), name);
}

static void read_loaded(struct job *job, struct rope *rope)
{
    const struct change *change = job->state;
    struct slice name = change->outcome.text;
    if (reply_failed(change->outcome)) {
        const char *start = name.data + strlen(EXISTS_PREFIX);
        const char *end = memchr(start, '\'', name.length - strlen(EXISTS_PREFIX));
        name = (struct slice){start, end ? end - start : 0};
    }
    read_one(job, rope, name);
}

static void read_deleted(struct job *job, struct rope *rope)
{
    read_one(job, rope, job->call.arguments[2]);
}

static void run_load(const struct invocation *invocation)
{
    static const struct change_rules rules = {
        .read = read_loaded, .repair = repair_libraries, .if_forestalled = EXISTS_PREFIX};
    change_run(invocation, &rules);
}

static void run_delete(const struct invocation *invocation)
{
    static const struct change_rules rules = {.read = read_deleted, .repair = repair_libraries};
    change_run(invocation, &rules);
}

static void run_flush(const struct invocation *invocation)
{
    static const struct change_rules rules = {.read = read_all, .repair = repair_libraries};
    change_run(invocation, &rules);
}

static void run_restore(const struct invocation *invocation)
{
    static const struct change_rules rules = {
        .read = read_all, .repair = repair_libraries, .reads_earlier = true};
    const struct call *call = invocation->call;
    if (call->count > RESTORE_POLICY && slice_is_word(call->arguments[RESTORE_POLICY], "flush"))
        run_flush(invocation);
    else
        change_run(invocation, &rules);
}

const struct handler function_handlers[] = {
    {"function|load", run_load, 0},
    {"function|restore", run_restore, 0},
    {"function|delete", run_delete, 0},
    {"function|flush", run_flush, 0},
    {NULL, NULL, 0},
};
