(** The operations of Ex86 and PEx86. Accesses have one size, and registers are left out. *)

From Coq Require Export Bool Sorted.
From TSO Require Export Events Tables.

Inductive memory_type := WB | WT | UC | WC.

(** A [Stream] is a non-temporal store, and an [Update] a whole LOCK'd instruction. *)
Inductive op_kind := Load | Store | Stream | Update | Fence (b : barrier) | Clflush | Clflushopt.

(** Fields that mean nothing for a kind are ignored. *)
Record op := {
  thread : processor;
  index : N;
  kind : op_kind;
  target : address;
  loaded : value;
  stored : value
}.

Definition reading e := match kind e with Load | Update => true | _ => false end.
Definition writing e := match kind e with Store | Stream | Update => true | _ => false end.
Definition writes_at a e := writing e && (target e =? a)%N.

Definition po : reln op := λ e1 e2, thread e1 = thread e2 ∧ (index e1 < index e2)%N.

(** A list [G] of operations stands for an event structure: one path through each thread's code,
    with the values that it reads. It must list each thread's operations in order. *)
Definition in_program_order : list op → Prop :=
  StronglySorted (λ e1 e2, thread e1 = thread e2 → po e1 e2).

(** The first operations of each thread. *)
Definition truncate (lengths : processor → N) :=
  filter (λ e, (index e <? lengths (thread e))%N).

Record system := {
  ordering : ordering_table;
  type_of : address → memory_type;
  line_of : address → N;
  initial_value : address → value
}.

(** Where a value comes from: a write, or else the initial memory. *)
Notation origin := (option op) (only parsing).

(** The last write to [a] in a history. *)
Definition latest (history : list op) (a : address) : origin := find (writes_at a) history.

Section System.
  Variable sys : system.

  Definition value_from (a : address) (s : origin) :=
    match s with Some w => stored w | None => initial_value sys a end.

  Definition class_of e :=
    match kind e, type_of sys (target e) with
    | Load, (WB | WT) => Rwb
    | Load, UC => Ruc
    | Load, WC => Rwc
    | Store, WB => Wwb
    | Store, WT => Wwt
    | (Store | Stream), UC => Wuc
    | (Store | Stream), _ => Wwc
    | (Update | Fence Mfence), _ => UMF
    | Fence Lfence, _ => LF
    | Fence Sfence, _ => SF
    | Clflush, _ => FL
    | Clflushopt, _ => FO
    end.

  Definition on_line_of (a : address) e := (line_of sys (target e) =? line_of sys a)%N.

  (** Whether [earlier] takes effect before [later], which follows it in one thread. *)
  Definition keeps earlier later :=
    match ordering sys (class_of earlier) (class_of later) with
    | Yes => true
    | No => false
    | Loc => (target earlier =? target later)%N
    | Lin => on_line_of (target later) earlier
    end.
End System.
