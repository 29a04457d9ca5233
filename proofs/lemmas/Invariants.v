(** What the state of the event-machine is at time [t], in terms of the labels before [t]. *)

From Coq Require Import Sorted.
From TSO Require Export Basics Paths.

Definition cell (s : event_state) (l : location) :=
  match l with Location_reg p r => regs s p r | Location_mem a => memory s a end.

(** The write that a label puts into its register or into memory. *)
Definition committed (l : event_label) : option event :=
  match l with
  | TauE ew => Some ew
  | EvtE ew _ => if is_write ew && negb (is_mem ew) then Some ew else None
  | _ => None
  end.

Lemma cells_after_step s l s' : event_step s l s' →
  match committed l with
  | Some ew => ∃ x v, action_of ew = Access W x v ∧ cell s' x = Some (v, Some ew) ∧
                        ∀ other, other ≠ x → cell s' other = cell s other
  | None => ∀ x, cell s' x = cell s x
  end.
Proof.
  destruct 1 as [? ? ? ? act | ? ? ? ? ? ? act | ? ? ? ? act | ? ? ? act | ew a v b act | ew r v act
                | ? ? act | |]; simpl; unfold is_write, is_mem, loc; rewrite ?act; simpl; trivial.
  - exists (Location_mem a), v. simpl. rewrite update_same. do 2 (split; trivial).
    intros [] other; simpl; [trivial | apply update_other; congruence].
  - exists (Location_reg (proc_of ew) r), v. simpl. rewrite !update_same. do 2 (split; trivial).
    intros [p r'|] other; simpl; trivial. unfold update.
    destruct (N.eq_dec p (proc_of ew)); [destruct (N.eq_dec r' r)|]; congruence.
Qed.

Inductive buffer_change (s s' : event_state) : event_label → Prop :=
| buffer_push ew : is_mem_write ew = true →
    buffer s' = update (buffer s) (proc_of ew) (ew :: buffer s (proc_of ew)) →
    buffer_change s s' (EvtE ew None)
| buffer_pop ew b : buffer s (proc_of ew) = b ++ [ew] →
    buffer s' = update (buffer s) (proc_of ew) b → buffer_change s s' (TauE ew)
| buffer_same l : (∀ ew, l ≠ TauE ew) → (∀ e source, l = EvtE e source → is_mem_write e = false) →
    buffer s' = buffer s → buffer_change s s' l.

Lemma buffers_after_step s l s' : event_step s l s' → buffer_change s s' l.
Proof.
  destruct 1 as [? ? ? ? act | ? ? ? ? ? ? act | ? ? ? ? act | ? ? ? act | ? ? ? b act | ? ? ? act
                | ? ? act | |].
  4: apply buffer_push; [revert act; by_kind | trivial].
  4: now apply (buffer_pop _ _ _ b).
  all: apply buffer_same; try easy; intros ? ? [= <- _]; revert act; by_kind.
Qed.

Lemma lock_after_step s l s' : event_step s l s' →
  match l with
  | LockE i => lock s = None ∧ lock s' = Some (proc i)
  | UnlockE i => lock s = Some (proc i) ∧ lock s' = None
  | _ => lock s' = lock s
  end.
Proof. now destruct 1. Qed.

Section Invariants.
  Variable P : path.
  Hypothesis once : ∀ e t1 t2, occurs P t1 e → occurs P t2 e → t1 = t2.

  Lemma one_label {t l1 l2} : at_time P t l1 → at_time P t l2 → l1 = l2.
  Proof. unfold at_time. congruence. Qed.

  Definition flushes t ew := at_time P t (TauE ew).
  Definition commits t ew := ∃ l, at_time P t l ∧ committed l = Some ew.
  Definition issued_before := earlier (occurs P).

  Definition pending t ew :=
    is_mem_write ew = true ∧ (∃ j, j < t ∧ occurs P j ew) ∧ ∀ k, k < t → ¬ flushes k ew.

  Definition untouched (l : location) := option_map (λ v, (v, @None event)) (initial P l).

  (** [c] is the last write committed to [l] before [t], or else the initial state. *)
  Definition last_committed t l c :=
    (∃ k ew v, k < t ∧ commits k ew ∧ action_of ew = Access W l v ∧ c = Some (v, Some ew) ∧
               ∀ k' ew', k' < t → commits k' ew' → loc ew' = Some l → k' ≤ k) ∨
    (c = untouched l ∧ ∀ k ew, k < t → commits k ew → loc ew ≠ Some l).

  Record buffers_at t (s : event_state) : Prop := {
    in_buffer : ∀ p ew, In ew (buffer s p) ↔ proc_of ew = p ∧ pending t ew;
    newest_first : ∀ p, StronglySorted (λ e1 e2, issued_before e2 e1) (buffer s p);
    flushed_were_issued : ∀ k ew, k < t → flushes k ew → ∃ j, j < k ∧ occurs P j ew
  }.

  Record lock_at t (s : event_state) : Prop := {
    lock_taken : ∀ p, lock s = Some p →
      ∃ k i, k < t ∧ at_time P k (LockE i) ∧ proc i = p ∧
             ∀ k', k < k' < t → ¬ at_time P k' (UnlockE i);
    lock_held : ∀ k i, k < t → at_time P k (LockE i) →
      (∀ k' j, k < k' < t → at_time P k' (UnlockE j) → proc j ≠ proc i) → lock s = Some (proc i)
  }.

  Record state_at t s : Prop := {
    cells_now : ∀ l, last_committed t l (cell s l);
    buffers_now : buffers_at t s;
    lock_now : lock_at t s
  }.

  Section Step.
    Variables (t : nat) (l : event_label) (s s' : event_state).
    Hypotheses (current : at_time P t l) (taken : event_step s l s').

    Lemma before_or_now {k l'} : k < S t → at_time P k l' → k < t ∨ k = t ∧ l = l'.
    Proof.
      intros bound label. destruct (Nat.eq_dec k t) as [->|]; [right | lia]. eauto using one_label.
    Qed.

    Lemma last_committed_stays x c :
      (∀ ew, committed l = Some ew → loc ew ≠ Some x) →
      last_committed t x c → last_committed (S t) x c.
    Proof.
      intros elsewhere.
      assert (∀ k ew, k < S t → commits k ew → loc ew = Some x → k < t) as old.
      { intros k ew bound (l' & label & commit) here.
        destruct (before_or_now bound label) as [|[_ <-]];
          [trivial | now destruct (elsewhere ew)]. }
      intros [(k & ew & v & ? & ? & ? & ? & last)|[? none]]; [left | right].
      - exists k, ew, v. repeat split; eauto.
      - split; trivial. intros k ew ? ? ?. apply (none k ew); eauto.
    Qed.

    Lemma cells_step x :
      last_committed t x (cell s x) → last_committed (S t) x (cell s' x).
    Proof.
      pose proof (cells_after_step _ _ _ taken) as change.
      destruct (committed l) as [ew|] eqn:commit.
      - destruct change as (target & v & act & stored & others).
        destruct (eq_dec x target) as [->|other].
        + left. exists t, ew, v. repeat split; trivial; [lia | now exists l | lia].
        + rewrite (others _ other). apply last_committed_stays. apply access_loc in act. congruence.
      - rewrite change. apply last_committed_stays. congruence.
    Qed.

    Lemma pending_step ew : pending (S t) ew ↔
      l ≠ TauE ew ∧ (pending t ew ∨
        is_mem_write ew = true ∧ (∃ source, l = EvtE ew source) ∧ ∀ k, k < t → ¬ flushes k ew).
    Proof.
      unfold pending, flushes. split.
      - intros (kind & (j & bound & source & label) & unflushed). split.
        + intros ->. now apply (unflushed t); auto.
        + destruct (before_or_now bound label) as [|[_ ?]]; [left | right]; repeat split; eauto.
          exists j. split; [|exists source]; trivial.
      - intros [other cases]. split; [tauto|]. split.
        + destruct cases as [(_ & (j & ? & ?) & _)|(_ & [source ->] & _)]; [eauto|].
          exists t. split; [|exists source]; auto.
        + intros k bound label. destruct (before_or_now bound label) as [|[]]; [|easy].
          destruct cases as [(_ & _ & unflushed)|(_ & _ & unflushed)]; now apply (unflushed k).
    Qed.

    Lemma buffers_step : buffers_at t s → buffers_at (S t) s'.
    Proof.
      intros [content sorted issued].
      assert (∀ k ew, k < S t → flushes k ew → ∃ j, j < k ∧ occurs P j ew) as issued'.
      { intros k ew bound label. destruct (before_or_now bound label) as [|[-> flush]]; [eauto|].
        rewrite flush in taken. inversion taken as [| | | |? ? ? ? _ _ split| | | |].
        apply (content (proc_of ew)). rewrite split. auto with datatypes. }
      pose proof pending_step as next.
      destruct (buffers_after_step _ _ _ taken)
        as [ew kind pushed | ew b split popped | l' ? other same].
      - assert (occurs P t ew) as issue by now exists None.
        assert (∀ k, k < t → ¬ flushes k ew).
        { intros k bound (j & ? & again)%issued; trivial. specialize (once _ _ _ issue again).
          lia. }
        split; trivial; intros p; rewrite pushed; unfold update.
        + intros e. rewrite next.
          destruct (N.eq_dec p (proc_of ew)) as [->|]; simpl; rewrite content.
          * split; [intros [<-|[]]; repeat (split; [easy|]); eauto |].
            intros (? & _ & [|(_ & [? [= ->]] & _)]); auto.
          * split; [intros []; repeat (split; [easy|]); auto |].
            intros (? & _ & [|(_ & [? [= ->]] & _)]); [auto | congruence].
        + destruct (N.eq_dec p (proc_of ew)) as [_|_]; trivial. constructor; trivial.
          apply Forall_forall. intros e (_ & _ & (j & ? & ?) & _)%content. now exists j, t.
      - pose proof (sorted (proc_of ew)) as sorted'. rewrite split in sorted'.
        apply sorted_snoc in sorted' as [sorted' oldest].
        assert (¬ In ew b).
        { intros (j1 & j2 & H1 & H2 & ?)%oldest. specialize (once _ _ _ H1 H2). lia. }
        split; trivial; intros p; rewrite popped; unfold update.
        + intros e. transitivity (e ≠ ew ∧ In e (buffer s p)).
          * destruct (N.eq_dec p (proc_of ew)) as [->|].
            -- rewrite split, in_app_iff. simpl. intuition congruence.
            -- rewrite content. intuition congruence.
          * rewrite next, content. split; [intuition congruence|].
            intros (? & ? & [|(_ & [? [=]] & _)]). intuition congruence.
        + now destruct (N.eq_dec p (proc_of ew)).
      - split; trivial; rewrite same; trivial. intros p e. rewrite next, content.
        split; [intros []; auto|]. intros (? & _ & [|(kind & [source issue] & _)]); [auto|].
        now rewrite (other _ _ issue) in kind.
    Qed.

    Lemma lock_step : lock_at t s → lock_at (S t) s'.
    Proof.
      intros [was_taken was_held]. pose proof (lock_after_step _ _ _ taken) as change. split.
      - intros p held.
        assert ((∃ i, l = LockE i ∧ proc i = p) ∨ lock s = Some p ∧ ∀ i, l ≠ UnlockE i)
          as [(i & -> & ?)|[(k & i & ? & ? & ? & open)%was_taken other]].
        { destruct l as [| |i|]; [right | right | left; exists i | right]; intuition congruence. }
        + exists t, i. repeat split; trivial; lia.
        + exists k, i. repeat split; auto. intros k' [? bound] label.
          destruct (before_or_now bound label)
            as [|[]]; [now apply (open k') | now apply (other i)].
      - intros k i bound label open.
        destruct (before_or_now bound label) as [before|[_ ->]]; [|easy].
        assert (lock s = Some (proc i)).
        { apply (was_held k); trivial. intros k' j ?. apply open. lia. }
        destruct l as [| | |j]; try intuition congruence.
        destruct (open t j); [lia | trivial | intuition congruence].
    Qed.

    Lemma state_step : state_at t s → state_at (S t) s'.
    Proof. intros []. split; auto using cells_step, buffers_step, lock_step. Qed.
  End Step.

  Lemma state_start : state_at 0 (event_start (initial P)).
  Proof.
    split; [|split|split]; try easy.
    - intros l. right. split; [now destruct l | easy].
    - split; [easy | now intros (_ & _ & (? & ? & _) & _)].
    - constructor.
  Qed.

  (** What is left of the path at time [t]. *)
  Definition remains t (rest : list event_label) :=
    ∀ n, nth_error rest n = nth_error (labels P) (t + n).

  Lemma remains_cons t l rest : remains t (l :: rest) → at_time P t l ∧ remains (S t) rest.
  Proof.
    intros suffix. split.
    - specialize (suffix 0). now rewrite Nat.add_0_r in suffix.
    - intros n. specialize (suffix (S n)). now rewrite Nat.add_succ_r in suffix.
  Qed.

  Lemma every_label_is_a_step : trace event_step (event_start (initial P)) (labels P) →
    ∀ t l, at_time P t l → ∃ s s', state_at t s ∧ event_step s l s'.
  Proof.
    enough (∀ s rest, trace event_step s rest → ∀ t, remains t rest → state_at t s →
      ∀ n l, nth_error rest n = Some l → ∃ s s', state_at (t + n) s ∧ event_step s l s') as general.
    { intros runs. now apply (general _ _ runs 0); [|apply state_start]. }
    induction 1 as [|s l s' rest taken _ IH]; intros t suffix state [|n] l' label; try easy.
    - injection label as <-. rewrite Nat.add_0_r. eauto.
    - apply remains_cons in suffix as []. rewrite Nat.add_succ_r.
      apply (IH (S t)); eauto using state_step.
  Qed.

  Lemma runs_if_never_stuck :
    (∀ t l s, at_time P t l → state_at t s → ∃ s', event_step s l s') →
    trace event_step (event_start (initial P)) (labels P).
  Proof.
    intros enabled.
    enough (∀ rest t s, remains t rest → state_at t s → trace event_step s rest) as general.
    { now apply (general _ 0); [|apply state_start]. }
    induction rest as [|l rest IH]; intros t s suffix state; [constructor|].
    apply remains_cons in suffix as [label suffix]. destruct (enabled t l s label state) as [s' ?].
    eauto using trace_cons, state_step.
  Qed.
End Invariants.
