//! One instruction under way, and access to its operands.

use super::cpu::Gpr;
use super::form::{Encoded, OperandForm};
use super::width::Width;
use super::{Bus, Cpu, Exception, Hint, Trap};
use iced_x86::Instruction;

pub(super) type Fallible<B, T = ()> = Result<T, Trap<<B as Bus>::Stop>>;

/// To stay restartable, every method changes `cpu` only after the last thing that can fail.
pub(super) struct Executing<'a, B, F = Encoded> {
    pub cpu: &'a mut Cpu,
    pub instruction: &'a Instruction,
    pub form: F,
    pub bus: &'a mut B,
    /// Where execution goes on.
    pub next: u64,
}

/// Where an integer operand lives.
#[derive(Clone, Copy)]
pub(super) enum Place {
    Register(Gpr),
    Memory(u64, Width),
}

impl Place {
    #[inline(always)]
    pub fn width(self) -> Width {
        match self {
            Self::Register(Gpr { width, .. }) | Self::Memory(_, width) => width,
        }
    }
}

impl<B: Bus, F: OperandForm> Executing<'_, B, F> {
    /// The memory operand's offset within its segment, as LEA computes it.
    #[inline(always)]
    pub fn offset(&self) -> u64 {
        self.form.offset(self.instruction, self.cpu)
    }

    #[inline]
    pub fn segment_base(&self) -> u64 {
        Encoded::segment_base(self.instruction, self.cpu)
    }

    #[inline]
    pub fn address(&self) -> u64 {
        self.offset().wrapping_add(self.segment_base())
    }

    /// Whether the flags meet the instruction's condition.
    #[inline(always)]
    pub fn holds(&self) -> bool {
        self.form.holds(self.instruction, self.cpu)
    }

    #[inline(always)]
    pub fn operand_count(&self) -> u32 {
        self.form.operand_count(self.instruction)
    }

    #[inline(always)]
    pub fn set_status(&mut self, status: u32) {
        if F::SETS_FLAGS {
            self.cpu.set_status(status);
        }
    }

    pub fn aligned_address(&self) -> Fallible<B, u64> {
        let address = self.address();
        if address.is_multiple_of(16) {
            Ok(address)
        } else {
            Err(Trap::Exception(Exception::Misaligned))
        }
    }

    #[inline]
    pub fn memory_width(&self) -> Fallible<B, Width> {
        Width::of(self.instruction.memory_size().size()).ok_or(Trap::Unsupported)
    }

    #[inline]
    pub fn register(&self, operand: u32) -> Fallible<B, Gpr> {
        Gpr::of(self.instruction.op_register(operand)).ok_or(Trap::Unsupported)
    }

    #[inline(always)]
    pub fn place(&self, operand: u32) -> Fallible<B, Place> {
        match self.form.place(self.instruction, self.cpu, operand) {
            Some(place) => Ok(place),
            None => Err(Trap::Unsupported),
        }
    }

    /// An operand's value: zero-extended, except for immediates that the encoding sign-extends.
    #[inline(always)]
    pub fn operand(&mut self, operand: u32) -> Fallible<B, u64> {
        match self.form.immediate(self.instruction, operand) {
            Some(value) => Ok(value),
            None => self.read(self.place(operand)?),
        }
    }

    #[inline(always)]
    pub fn read(&mut self, place: Place) -> Fallible<B, u64> {
        match place {
            Place::Register(part) => Ok(self.cpu.get(part)),
            Place::Memory(address, width) => Ok(self.load(address, width.bytes())? as u64),
        }
    }

    #[inline(always)]
    pub fn write(&mut self, place: Place, value: u64) -> Fallible<B> {
        match place {
            Place::Register(part) => self.cpu.set(part, value),
            Place::Memory(address, width) => {
                self.store(address, width.bytes(), width.truncate(value).into())?;
            }
        }
        Ok(())
    }

    /// A read-modify-write. `change` gives the new value and a by-product, which is returned.
    #[inline(always)]
    pub fn modify<T>(&mut self, place: Place, change: impl Fn(u64) -> (u64, T)) -> Fallible<B, T> {
        if let Place::Memory(address, width) = place
            && self.form.is_locked(self.instruction)
        {
            let new = |old| width.truncate(change(old as u64).0).into();
            return Ok(change(self.update(address, width.bytes(), &new)? as u64).1);
        }
        let (new, by_product) = change(self.read(place)?);
        self.write(place, new)?;
        Ok(by_product)
    }

    #[inline(always)]
    pub fn load(&mut self, address: u64, size: u8) -> Fallible<B, u128> {
        self.bus.load(address, size).map_err(Trap::Bus)
    }

    #[inline(always)]
    pub fn store(&mut self, address: u64, size: u8, value: u128) -> Fallible<B> {
        self.bus.store(address, size, value, Hint::Temporal).map_err(Trap::Bus)
    }

    /// A non-temporal store.
    pub fn stream(&mut self, address: u64, size: u8, value: u128) -> Fallible<B> {
        self.bus.store(address, size, value, Hint::NonTemporal).map_err(Trap::Bus)
    }

    /// Takes `change` by reference so that the bus's locked path is compiled only once.
    pub fn update(
        &mut self,
        address: u64,
        size: u8,
        change: &dyn Fn(u128) -> u128,
    ) -> Fallible<B, u128> {
        self.bus.update(address, size, change).map_err(Trap::Bus)
    }
}
