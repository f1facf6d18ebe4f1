#include "proxy/reports/standing.h"

#include "proxy/reports/survey.h"

/* The proxy has no replication stream of its own, so its offset stays at 0. */
static void run_role(const struct invocation *invocation)
{
    request_answer_with(invocation->request, "*3\r\n$6\r\nmaster\r\n:0\r\n*0\r\n");
}

/* All the data is safe only up to the oldest save. */
static void conclude_lastsave(struct job *job)
{
    if (!survey_expect(job, ":"))
        return;
    struct reply oldest = job_answer(job, 0);
    for (size_t group = 1; group < survey_size(job); group++)
        if (job_answer(job, group).number < oldest.number)
            oldest = job_answer(job, group);
    job_finish_with(job, oldest.wire);
}

static void run_lastsave(const struct invocation *invocation)
{
    survey_start(invocation, conclude_lastsave);
}

/* Libraries look for these very words. */
static void deny_cluster(const struct invocation *invocation)
{
    request_fail(invocation->request, "ERR This instance has cluster support disabled");
}

const struct handler standing_handlers[] = {
    {"lastsave", run_lastsave, 0},
    {"role", run_role, 0},
    {"asking", deny_cluster, 0},
    {"cluster|addslots", deny_cluster, 0},
    {"cluster|addslotsrange", deny_cluster, 0},
    {"cluster|bumpepoch", deny_cluster, 0},
    {"cluster|count-failure-reports", deny_cluster, 0},
    {"cluster|countkeysinslot", deny_cluster, 0},
    {"cluster|delslots", deny_cluster, 0},
    {"cluster|delslotsrange", deny_cluster, 0},
    {"cluster|failover", deny_cluster, 0},
    {"cluster|flushslots", deny_cluster, 0},
    {"cluster|forget", deny_cluster, 0},
    {"cluster|getkeysinslot", deny_cluster, 0},
    {"cluster|help", deny_cluster, 0},
    {"cluster|info", deny_cluster, 0},
    {"cluster|keyslot", deny_cluster, 0},
    {"cluster|links", deny_cluster, 0},
    {"cluster|meet", deny_cluster, 0},
    {"cluster|myid", deny_cluster, 0},
    {"cluster|nodes", deny_cluster, 0},
    {"cluster|replicas", deny_cluster, 0},
    {"cluster|replicate", deny_cluster, 0},
    {"cluster|reset", deny_cluster, 0},
    {"cluster|saveconfig", deny_cluster, 0},
    {"cluster|set-config-epoch", deny_cluster, 0},
    {"cluster|setslot", deny_cluster, 0},
    {"cluster|shards", deny_cluster, 0},
    {"cluster|slaves", deny_cluster, 0},
    {"cluster|slots", deny_cluster, 0},
    {"readonly", deny_cluster, 0},
    {"readwrite", deny_cluster, 0},
    {NULL, NULL, 0},
};
