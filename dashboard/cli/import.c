/* keyway import: reads the options, shows the progress, and turns signals into a cut-over. */
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/memory.h"
#include "dashboard/cli/commands.h"
#include "dashboard/cli/local/directory.h"
#include "dashboard/cli/remote.h"
#include "dashboard/cli/terminal.h"
#include "dashboard/import/import.h"

/* Unlike /tmp, it is seldom kept in memory. */
#define DEFAULT_TEMPORARY_DIRECTORY "/var/tmp"

enum {
    DEFAULT_GRACE_S = 300,
    LONGEST_GRACE_S = 86400,
    LINE_INTERVAL_MS = 1000,
    LISTED_LIMIT = 100,
};

struct session {
    struct remote remote;
    bool follows;
    bool has_announced_following, has_announced_cut_over;
    int64_t printed_ms;
};

/* Signals belong to the whole process, and so do these. */
static struct halt halt;
static atomic_bool awaits_cut_over, is_cut_over;

static void on_signal(int number)
{
    if (number != SIGHUP && atomic_exchange(&awaits_cut_over, false)) {
        is_cut_over = true;
    } else if (!halt.is_raised) {
        halt_raise(&halt);
    } else if (number != SIGHUP) {
        signal(number, SIG_DFL);
        raise(number);
    }
}

static void catch_signals(bool follows)
{
    awaits_cut_over = follows;
    struct sigaction action = {.sa_handler = on_signal, .sa_flags = SA_RESTART}, hangup;
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    sigaction(SIGHUP, NULL, &hangup);
    if (hangup.sa_handler != SIG_IGN)
        sigaction(SIGHUP, &action, NULL);
}

static json_t *fetch_status(void *context, struct error *error)
{
    struct session *session = context;
    return remote_try(&session->remote, EVHTTP_REQ_GET, "/api/v1/status", NULL, error);
}

static const char *plural(int64_t count)
{
    return count == 1 ? "" : "s";
}

static char *describe(const struct import_tally *tally)
{
    if (tally->phase == IMPORT_CHECKING)
        return memory_format("Reading the source: %lld key%s", (long long)tally->keys_expected,
                             plural(tally->keys_expected));
    if (tally->phase == IMPORT_COPYING)
        return memory_format("Copying: %lld of about %lld keys, %s", (long long)tally->keys_seen,
                             (long long)tally->keys_expected, terminal_size(tally->bytes).text);
    return memory_format("%s: lag %s, %lld stale key%s, %lld write%s so far",
                         tally->phase == IMPORT_FOLLOWING ? "Following" : "Cutting over",
                         terminal_size(tally->lag_bytes).text, (long long)tally->stale_keys,
                         plural(tally->stale_keys), (long long)tally->writes,
                         plural(tally->writes));
}

static void on_progress(void *context, const struct import_tally *tally)
{
    struct session *session = context;
    if (is_cut_over && !session->has_announced_cut_over) {
        session->has_announced_cut_over = true;
        terminal_line(stdout,
                      "Cutting over once the copy has caught up. Ctrl-C again abandons it.");
    } else if (tally->phase == IMPORT_FOLLOWING && !session->has_announced_following) {
        session->has_announced_following = true;
        session->printed_ms = 0;
        if (tally->taken_keys > 0)
            terminal_line(stdout,
                          "Warning: %lld key%s already existed in the cluster. Writes to those are "
                          "not followed.",
                          (long long)tally->taken_keys, plural(tally->taken_keys));
        terminal_line(stdout, "The snapshot is copied. To cut over, stop the source's writers and "
                              "press Ctrl-C.");
    }
    char *text = describe(tally);
    if (isatty(STDERR_FILENO)) {
        terminal_progress(text);
    } else if (session->follows && clock_now_ms() - session->printed_ms >= LINE_INTERVAL_MS) {
        session->printed_ms = clock_now_ms();
        terminal_line(stdout, "%s", text);
    }
    free(text);
}

static void on_taken(void *context, const struct import_tally *tally, const char *text)
{
    (void)context;
    int64_t count = tally->taken_keys + tally->taken_libraries;
    if (count <= LISTED_LIMIT)
        terminal_line(stderr, "%s", text);
    else if (count == LISTED_LIMIT + 1)
        terminal_line(stderr, "More exist, which are counted but not listed.");
}

static void print_summary(const struct import_tally *tally, int64_t elapsed_ms)
{
    terminal_line(stdout, "Imported %lld key%s and %lld librar%s of functions in %s; sent %s.",
                  (long long)tally->keys, plural(tally->keys), (long long)tally->libraries,
                  tally->libraries == 1 ? "y" : "ies", terminal_duration(elapsed_ms).text,
                  terminal_size(tally->bytes).text);
    if (tally->expired > 0)
        terminal_line(stdout, "Left out %lld key%s that had expired.", (long long)tally->expired,
                      plural(tally->expired));
    if (tally->phase == IMPORT_CUTTING_OVER)
        terminal_line(stdout, "Cut over after %lld write%s.", (long long)tally->writes,
                      plural(tally->writes));
}

static bool report_taken(const struct import_tally *tally, struct error *error)
{
    char *libraries = tally->taken_libraries == 0
                          ? memory_copy_text("")
                          : memory_format(" and %lld librar%s", (long long)tally->taken_libraries,
                                          tally->taken_libraries == 1 ? "y" : "ies");
    error_format(error,
                 "%lld key%s%s already existed in the cluster, and stayed unchanged; the rest was "
                 "imported",
                 (long long)tally->taken_keys, plural(tally->taken_keys), libraries);
    free(libraries);
    return false;
}

/* `source` is NULL for a file. */
static bool carry_out(const char *name, const struct contact *source,
                      const struct import_options *options, struct error *error)
{
    if (!halt_init(&halt, error))
        return false;
    catch_signals(options->follows);
    int64_t started_ms = clock_now_ms();
    struct import_tally tally;
    bool is_done = source ? import_server(source, options, &tally, error)
                          : import_file(name, options, &tally, error);
    if (!is_done && !tally.has_written)
        return error_set(error, "cannot import %s: %s. Nothing was written", name, error->text);
    if (!is_done)
        return error_set(error,
                         "the import of %s stopped: %s. About %lld of its keys are in the cluster, "
                         "and another import will not overwrite them",
                         name, error->text, (long long)tally.keys);
    print_summary(&tally, clock_now_ms() - started_ms);
    return tally.taken_keys + tally.taken_libraries == 0 ? terminal_flush(error)
                                                         : report_taken(&tally, error);
}

static bool read_sharding(struct remote *remote, uint64_t *sharded, struct error *error)
{
    json_t *answer = remote_call(remote, EVHTTP_REQ_GET, "/api/v1/config", NULL, error);
    const char *name = setting_name(SETTING_SHARDED_DATABASES);
    struct settings *settings = settings_new(SCOPE_CLUSTER);
    bool is_read =
        answer &&
        settings_set(settings, name, remote_text(json_object_get(answer, "settings"), name), error);
    *sharded = settings_number(settings, SETTING_SHARDED_DATABASES);
    settings_free(settings);
    json_decref(answer);
    return is_read;
}

/* The API hides it. NULL if there is none; the caller frees it. */
static char *find_password(const struct arguments *arguments)
{
    const char *given = arguments_environment(CONTACT_CLUSTER_VARIABLE);
    if (given || !arguments->options[OPTION_DIR])
        return given ? memory_copy_text(given) : NULL;
    struct error ignored;
    struct directory directory;
    struct topology *topology = directory_open(&directory, arguments->options[OPTION_DIR], &ignored)
                                    ? directory_read_topology(&directory, &ignored)
                                    : NULL;
    const char *stored = topology ? settings_text(topology->settings, SETTING_PASSWORD) : "";
    char *password = *stored ? memory_copy_text(stored) : NULL;
    topology_release(topology);
    directory_close(&directory);
    return password;
}

static bool import_from(const struct arguments *arguments, const struct contact *source,
                        struct error *error)
{
    struct session session = {.follows = arguments->options[OPTION_FOLLOW]};
    int grace_s = DEFAULT_GRACE_S;
    if (session.follows && !source)
        return error_set(error, "a file cannot be followed; --follow needs redis://HOST:PORT");
    if (arguments->options[OPTION_GRACE] && !session.follows)
        return error_set(error, "--grace has a meaning only with --follow");
    if (!arguments_number(arguments, OPTION_GRACE, 1, LONGEST_GRACE_S, &grace_s, error))
        return false;
    const char *directory = arguments_environment("TMPDIR");
    char *password = find_password(arguments);
    struct import_options options = {
        .password = password,
        .directory = directory ? directory : DEFAULT_TEMPORARY_DIRECTORY,
        .follows = session.follows,
        .grace_ms = 1000 * (int64_t)grace_s,
        .halt = &halt,
        .is_cut_over = &is_cut_over,
        .fetch_status = fetch_status,
        .on_progress = on_progress,
        .on_taken = on_taken,
        .context = &session,
    };
    bool is_done =
        remote_open(&session.remote, arguments, error) &&
        read_sharding(&session.remote, &options.sharded_databases, error) &&
        carry_out(source ? source->address.text : arguments->words[0], source, &options, error);
    remote_close(&session.remote);
    free(password);
    return is_done;
}

/* The text is argv's own, which others can read for as long as the import runs. */
static void hide_login(const char *url)
{
    char *start = strstr(url, "://") + strlen("://"), *end = strrchr(start, '@');
    if (end)
        memset(start, '*', end - start);
}

bool run_import(const struct arguments *arguments, struct error *error)
{
    const char *word = arguments->words[0];
    if (!strstr(word, "://"))
        return import_from(arguments, NULL, error);
    struct contact source;
    bool is_valid = contact_parse(&source, word, error);
    hide_login(word);
    const char *password = arguments_environment(CONTACT_SOURCE_VARIABLE);
    if (!source.password && password)
        source.password = memory_copy_text(password);
    bool is_done = is_valid && import_from(arguments, &source, error);
    contact_clear(&source);
    return is_done;
}
