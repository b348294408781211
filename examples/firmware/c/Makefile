# CORONER is the directory that `cargo xtask firmware stm32f407` prints.
CORONER ?= ../../../target/firmware/stm32f407
CFLAGS = -mcpu=cortex-m4 -mfloat-abi=hard -g -Wall -ffreestanding -I$(CORONER)
LDFLAGS = -nostdlib -Tmemory.ld -Tsections.ld -Wl,--gc-sections,--build-id,-z,noexecstack -L$(CORONER)

ifeq ($(wildcard $(CORONER)/coroner_firmware.h),)
$(error set CORONER to the directory that `cargo xtask firmware stm32f407` prints)
endif

firmware.elf: main.c startup.c memory.ld sections.ld
	arm-none-eabi-gcc $(CFLAGS) $(LDFLAGS) main.c startup.c -lcoroner_firmware -lgcc -o $@

run: firmware.elf
	qemu-system-arm -M netduinoplus2 -display none -serial stdio -kernel $< | coroner monitor --port - --elf $<
