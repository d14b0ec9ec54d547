// A plugin for qemu 7 and 8. When the program ends, it writes the number of instructions that were
// run to the file COUNT_PATH. Debian has no package with qemu-plugin.h, so this declares what it
// uses.

#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

typedef struct Block Block;

void qemu_plugin_register_vcpu_tb_trans_cb(uint64_t id, void (*)(uint64_t id, Block *));
void qemu_plugin_register_vcpu_tb_exec_cb(Block *, void (*)(unsigned cpu, void *), int flags,
                                          void *);
void qemu_plugin_register_atexit_cb(uint64_t id, void (*)(uint64_t id, void *), void *);
size_t qemu_plugin_tb_n_insns(const Block *);

int qemu_plugin_version = 1;

static unsigned long long count;

static void on_run(unsigned cpu, void *instructions) {
    count += (uintptr_t)instructions;
}

static void on_translation(uint64_t id, Block *block) {
    qemu_plugin_register_vcpu_tb_exec_cb(block, on_run, 0, (void *)qemu_plugin_tb_n_insns(block));
}

static void on_end(uint64_t id, void *unused) {
    FILE *file = fopen(COUNT_PATH, "w");
    fprintf(file, "%llu\n", count);
    fclose(file);
}

int qemu_plugin_install(uint64_t id, const void *info, int argument_count, char **arguments) {
    qemu_plugin_register_vcpu_tb_trans_cb(id, on_translation);
    qemu_plugin_register_atexit_cb(id, on_end, NULL);
    return 0;
}
