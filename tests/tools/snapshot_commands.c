/* Reads a snapshot from standard input, and prints in RESP the commands that rebuild its keys.
 * Usage: snapshot_commands RECEIVER_VERSION SPOOL_DIRECTORY [PREFIX]
 * With a prefix, only the keys that begin with it are wanted. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/decimal.h"
#include "common/memory.h"
#include "dashboard/snapshot/snapshot.h"

#define SCRATCH_NAME "being built"

#define PRINT(...)                                                                                 \
    print((const struct slice[]){__VA_ARGS__}, ARRAY_LENGTH(((const struct slice[]){__VA_ARGS__})))

struct printer {
    struct slice prefix;
    int database;
};

static bool refill(struct intake *intake, struct error *error)
{
    static char bytes[64 * KIB];
    ssize_t length = read(STDIN_FILENO, bytes, sizeof(bytes));
    if (length <= 0)
        return error_set(error, "%s", length ? strerror(errno) : "the input ends");
    intake->next = bytes;
    intake->end = bytes + length;
    return true;
}

static bool print(const struct slice *arguments, size_t count)
{
    printf("*%zu\r\n", count);
    for (size_t i = 0; i < count; i++) {
        printf("$%zu\r\n", arguments[i].length);
        fwrite(arguments[i].data, 1, arguments[i].length, stdout);
        fputs("\r\n", stdout);
    }
    return true;
}

static bool wants(void *context, const struct snapshot_key *key)
{
    struct printer *printer = context;
    struct decimal digits;
    if (key->database != printer->database)
        PRINT(slice_of("SELECT"), decimal_write(&digits, key->database));
    printer->database = key->database;
    return slice_begins_with(key->name, printer->prefix);
}

static bool print_deadline(const struct snapshot_key *key)
{
    struct decimal digits;
    return key->deadline_ms == SNAPSHOT_NONE ||
           PRINT(slice_of("PEXPIREAT"), key->name, decimal_write(&digits, key->deadline_ms));
}

static bool whole(void *context, const struct snapshot_key *key, struct slice payload,
                  size_t weight, struct error *error)
{
    (void)context, (void)weight, (void)error;
    return PRINT(slice_of("RESTORE"), key->name, slice_of("0"), payload) && print_deadline(key);
}

static bool begin(void *context, const struct snapshot_key *key, struct slice *name,
                  struct error *error)
{
    (void)context, (void)key, (void)error;
    *name = slice_of(SCRATCH_NAME);
    return true;
}

static bool piece(void *context, const struct slice *arguments, size_t count, struct error *error)
{
    (void)context, (void)error;
    return print(arguments, count);
}

static bool end(void *context, const struct snapshot_key *key, struct error *error)
{
    (void)context, (void)error;
    return PRINT(slice_of("RENAME"), slice_of(SCRATCH_NAME), key->name) && print_deadline(key);
}

static bool function(void *context, struct slice code, struct error *error)
{
    (void)context, (void)error;
    return PRINT(slice_of("FUNCTION"), slice_of("LOAD"), code);
}

int main(int count, char **arguments)
{
    int64_t version;
    if (count < 3 || count > 4 || !slice_to_integer(slice_of(arguments[1]), &version)) {
        fputs("usage: snapshot_commands RECEIVER_VERSION SPOOL_DIRECTORY [PREFIX]\n", stderr);
        return 2;
    }
    struct printer printer = {slice_of(count == 4 ? arguments[3] : ""), SNAPSHOT_NONE};
    struct snapshot_sink sink = {.wants = wants,
                                 .whole = whole,
                                 .begin = begin,
                                 .piece = piece,
                                 .end = end,
                                 .function = function,
                                 .context = &printer};
    struct snapshot_options options = {.version = (int)version, .spool_directory = arguments[2]};
    struct intake intake = {.refill = refill};
    struct error error;
    if (snapshot_read(&intake, &options, &sink, &error))
        return fflush(stdout) != 0;
    fprintf(stderr, "%s\n", error.text);
    return 1;
}
