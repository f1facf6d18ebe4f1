#include "server/move/verbs.h"

#include "server/cluster/subcommand.h"
#include "server/move/accession.h"
#include "server/move/cession.h"
#include "server/port/port.h"

static void answer_number(struct node *node, struct request *request, int64_t number)
{
    encode_header(node_pool(node), &request->reply, ':', number);
    request_answer(request);
}

static bool read_pledge(const struct node *node, struct pledge *pledge,
                        const struct slice *arguments, struct error *error)
{
    return (node->mode == NODE_NATIVE || error_set(error, "this node is not in native mode")) &&
           pledge_parse(pledge, arguments[0], arguments[1], arguments[2], error);
}

void verb_expect(struct node *node, struct request *request, const struct slice *arguments)
{
    struct pledge pledge;
    struct error error;
    bool is_done = read_pledge(node, &pledge, arguments, &error) &&
                   accession_expect(node->accession, &pledge, arguments[3], &error);
    subcall_conclude(node, request, is_done, &error);
}

void verb_pledge(struct node *node, struct request *request, const struct slice *arguments)
{
    struct pledge pledge;
    struct error error;
    bool is_done = read_pledge(node, &pledge, arguments, &error) &&
                   (!accession_stage_name(node->accession) ||
                    error_set(&error, "this node is still busy with other slots")) &&
                   cession_begin(node->cession, &pledge, &error);
    subcall_conclude(node, request, is_done, &error);
}

void verb_hold(struct node *node, struct request *request, const struct slice *arguments)
{
    int64_t token;
    struct error error;
    if (pledge_parse_token(&token, arguments[0], &error) &&
        cession_hold(node->cession, token, &error))
        answer_number(node, request, port_is_drained(node->port));
    else
        subcall_conclude(node, request, false, &error);
}

void verb_cede(struct node *node, struct request *request, const struct slice *arguments)
{
    int64_t token;
    struct error error;
    if (pledge_parse_token(&token, arguments[0], &error) &&
        cession_cede(node->cession, token, &error))
        answer_number(node, request, (int64_t)node->view->current_epoch);
    else
        subcall_conclude(node, request, false, &error);
}

void verb_take(struct node *node, struct request *request, const struct slice *arguments)
{
    int64_t token, epoch;
    struct error error;
    bool is_done = pledge_parse_token(&token, arguments[0], &error) &&
                   ((slice_to_integer(arguments[1], &epoch) && epoch >= 0 && epoch < INT64_MAX) ||
                    error_set(&error, "the epoch must be a number")) &&
                   accession_take(node->accession, token, epoch, &error);
    subcall_conclude(node, request, is_done, &error);
}

void verb_release(struct node *node, struct request *request, const struct slice *arguments)
{
    int64_t token;
    struct error error;
    bool is_valid = pledge_parse_token(&token, arguments[0], &error);
    if (is_valid) {
        cession_release(node->cession, token);
        accession_release(node->accession, token);
    }
    subcall_conclude(node, request, is_valid, &error);
}

/* The answer is 1 if the asker may serve the slots again. They are taken all together, so one
 * stands for all. This node's table is on disk, so it knows of a take even after a restart. */
void verb_revoke(struct node *node, struct request *request, const struct slice *arguments)
{
    int64_t token, slot;
    struct error error;
    if (!pledge_parse_token(&token, arguments[0], &error) ||
        !((slice_to_integer(arguments[2], &slot) && slot >= 0 && slot < SLOT_COUNT) ||
          error_set(&error, "Invalid or out of range slot"))) {
        subcall_conclude(node, request, false, &error);
        return;
    }
    accession_revoke(node->accession, token);
    const struct pledge *own = cession_pledge(node->cession);
    const struct peer *owner = node->view->owners[slot];
    answer_number(node, request,
                  !(own && own->token == token) && owner &&
                      slice_equal(arguments[1], slice_of(owner->id.text)));
}

void verb_settle(struct node *node, struct request *request, const struct slice *arguments)
{
    (void)arguments;
    accession_revoke(node->accession, 0);
    cession_expire(node->cession);
    answer_number(node, request,
                  !cession_pledge(node->cession) && !accession_stage_name(node->accession));
}

const char *verbs_stage_name(const struct node *node)
{
    if (cession_pledge(node->cession))
        return cession_stage_name(node->cession);
    const char *name = accession_stage_name(node->accession);
    return name ? name : "none";
}
