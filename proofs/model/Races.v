(** Sequential consistency and races, after Owens (ECOOP 2010). Both kinds of race are defined on
    sequentially consistent runs. *)

From TSO Require Export WriteBack.

Section Races.
  Variables (sys : system) (G : list op).

  (** [e] is what its thread does next. A read that is next need not get the value that it has in
      [G]: the thread has only come to it. *)
  Definition is_next (run : list op) (e : op) :=
    In e G ∧ ¬ In e run ∧ ∀ e', In e' G → po e' e → In e' run.

  (** A history in which threads take turns, and each read takes the latest write. *)
  Fixpoint sc_run (run : list op) : Prop :=
    match run with
    | [] => True
    | e :: past => sc_run past ∧ is_next past e ∧
        (reading e = true → loaded e = value_from sys (target e) (latest past (target e)))
    end.

  (** One thread is about to load a location without a lock, and another to write it. *)
  Definition race_after (run : list op) (r w : op) :=
    sc_run run ∧ is_next run r ∧ is_next run w ∧
    kind r = Load ∧ writes_at (target r) w = true ∧ thread w ≠ thread r.

  Definition data_race := ∃ run r w, race_after run r w.

  (** A step of [r]'s thread that is no write, no MFENCE, and no load of [r]'s location. *)
  Definition passes_by (r e : op) :=
    thread e = thread r ∧ writing e = false ∧ kind e ≠ Fence Mfence ∧
    (kind e = Load → target e ≠ target r).

  (** The reader came to the race by an unlocked store elsewhere, and then only such steps. *)
  Definition triangular_race :=
    ∃ steps own past r w, race_after (steps ++ own :: past) r w ∧ Forall (passes_by r) steps ∧
      thread own = thread r ∧ writing own = true ∧ kind own ≠ Update ∧ target own ≠ target r.

  (** The run does all of [G]. All its writes, whatever their locations, are in the memory order of
      [Y], and each of its reads has the source that [Y] gives it. *)
  Record memory_equivalent (run : list op) (Y : execution_witness) : Prop := {
    does_everything : ∀ e, In e G → In e run;
    same_write_order : ∀ w1 w2, In w1 G → In w2 G → writing w1 = true → writing w2 = true →
      (before run w1 w2 ↔ mo Y (write_of w1) (write_of w2));
    same_read_sources : ∀ newer r past, run = newer ++ r :: past → reading r = true → ∀ w,
      latest past (target r) = Some w ↔ In w G ∧ writing w = true ∧ rf Y (write_of w) (read_of r)
  }.
End Races.
