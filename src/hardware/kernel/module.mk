# Builds tso_litmus.ko. For another kernel than the running one: make KDIR=/lib/modules/VERSION/build
ifneq ($(KERNELRELEASE),)
obj-m := tso_litmus.o
tso_litmus-y := driver.o code.o
# objtool knows only the code that compilers write.
OBJECT_FILES_NON_STANDARD_code.o := y
else
KDIR ?= /lib/modules/$(shell uname -r)/build
modules clean:
	$(MAKE) -C "$(KDIR)" M="$$PWD" $@
endif
