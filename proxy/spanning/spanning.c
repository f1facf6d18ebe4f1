#include "proxy/spanning/spanning.h"

#include "proxy/spanning/algebra.h"
#include "proxy/spanning/gathering.h"
#include "proxy/spanning/key_transfer.h"
#include "proxy/spanning/member_transfer.h"
#include "proxy/spanning/selection.h"

static const struct handler methods[] = {
    {"bitop", algebra_store, 0},
    {"copy", key_transfer_copy, 0},
    {"georadius", selection_store_last, 0},
    {"georadiusbymember", selection_store_last, 0},
    {"geosearchstore", selection_store_first, 0},
    {"lcs", algebra_read, 0},
    {"move", key_transfer_move, 0},
    {"pfcount", algebra_read, 0},
    {"pfmerge", algebra_store, 0},
    {"rename", key_transfer_rename, 0},
    {"renamenx", key_transfer_rename_if_new, 0},
    {"sdiff", gathering_read, 0},
    {"sdiffstore", algebra_store, 0},
    {"sinter", gathering_read, 0},
    {"sintercard", gathering_read, 0},
    {"sinterstore", algebra_store, 0},
    {"smove", member_transfer_move, 0},
    {"sort", selection_store_last, 0},
    {"sunion", gathering_read, 0},
    {"sunionstore", algebra_store, 0},
    {"zdiff", gathering_read, 0},
    {"zdiffstore", algebra_store, 0},
    {"zinter", gathering_read, 0},
    {"zintercard", gathering_read, 0},
    {"zinterstore", algebra_store, 0},
    {"zrangestore", selection_store_first, 0},
    {"zunion", gathering_read, 0},
    {"zunionstore", algebra_store, 0},
};

static const struct handler *method_of(const struct command *command)
{
    for (size_t index = 0; index < ARRAY_LENGTH(methods); index++)
        if (command_is(command, methods[index].name))
            return &methods[index];
    return NULL;
}

bool spanning_covers(const struct command *command)
{
    return method_of(command) != NULL;
}

void spanning_run(const struct invocation *invocation)
{
    method_of(invocation->command)->run(invocation);
}
