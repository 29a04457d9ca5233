(** Theorem 1: erasure is a bisimulation between the event-machine and the machine. *)

From TSO Require Import Basics EventMachine.

Lemma erases_start initial : erases_to (event_start initial) (start initial).
Proof. split; simpl; intros; try constructor; now destruct (initial _). Qed.

Section Step.
  Variables (annotated : event_state) (s : machine_state).
  Hypothesis erased : erases_to annotated s.

  Lemma erases_set_reg p r v source :
    erases_to (set_reg annotated p r (v, source)) (set_reg s p r v).
  Proof.
    destruct erased. split; trivial. intros p' r'. simpl. unfold update.
    destruct (N.eq_dec p' p); [destruct (N.eq_dec r' r)|]; trivial.
  Qed.

  Lemma erases_set_memory a v source :
    erases_to (set_memory annotated a (v, source)) (set_memory s a v).
  Proof.
    destruct erased. split; trivial. intros a'. simpl. unfold update. now destruct (N.eq_dec a' a).
  Qed.

  Lemma erases_set_buffer p b b' :
    Forall2 (erases_entry p) b b' → erases_to (set_buffer annotated p b) (set_buffer s p b').
  Proof.
    destruct erased. split; trivial. intros p'. simpl. unfold update.
    now destruct (N.eq_dec p' p) as [->|].
  Qed.

  Lemma erases_set_lock holder : erases_to (set_lock annotated holder) (set_lock s holder).
  Proof. destruct erased. now split. Qed.

  Lemma erases_not_blocked p : not_blocked s p ↔ not_blocked annotated p.
  Proof. unfold not_blocked. now rewrite (erases_lock _ _ erased). Qed.

  Lemma erases_empty p : buffer s p = [] ↔ buffer annotated p = [].
  Proof. now destruct (erases_buffer _ _ erased p). Qed.
End Step.

Lemma erases_no_pending {p b b'} a :
  Forall2 (erases_entry p) b b' → no_pending b' a ↔ no_pending_event b a.
Proof.
  unfold no_pending, no_pending_event.
  induction 1 as [|ew [a' v'] b b' [_ at_a'%access_loc] _ [IH1 IH2]]; [easy|]. simpl in *. split.
  - intros none e [<-|]; [|apply IH1; firstorder]. rewrite at_a'. intros [= ->]. apply (none v').
    auto.
  - intros none v [[= -> ->]|];
      [now apply (none ew); auto | apply (IH2 (λ e H, none e (or_intror H)) v)].
    assumption.
Qed.

Local Hint Resolve erases_set_reg erases_set_memory erases_set_buffer erases_set_lock : core.

Lemma erasure_forward annotated s l annotated' :
  erases_to annotated s → event_step annotated l annotated' →
  ∃ s', step s (erase_label l) s' ∧ erases_to annotated' s'.
Proof.
  intros erased taken. pose proof erased as [same_regs same_memory same_buffer same_lock].
  destruct taken as [er a v source act free stored none
    | er ew a v b1 b2 act written free split none
    | er r v source act stored | ew a v act | ew a v b act free split | ew r v act
    | eb b act drained | i free drained | i held drained]; simpl; rewrite ?act;
    rewrite <- ?(erases_not_blocked _ _ erased), <- ?(erases_empty _ _ erased), <- ?same_lock in *.
  - exists s. split; trivial. apply read_from_memory; trivial.
    + now rewrite same_memory, stored.
    + now apply (erases_no_pending a (same_buffer _)).
  - specialize (same_buffer (proc_of er)). rewrite split in same_buffer.
    apply Forall2_app_inv_l in same_buffer as (b1' & rest & newer & older & split').
    inversion older as [|? [a' v'] ? b2' [_ written'] _]; subst. simpl in written'.
    rewrite written in written'. injection written' as <- <-.
    exists s. split; trivial. apply (read_from_write_buffer _ _ _ _ b1' b2'); trivial.
    now apply (erases_no_pending a newer).
  - exists s. split; trivial. apply read_from_register. now rewrite same_regs, stored.
  - eexists. split; [apply write_to_write_buffer|].
    apply erases_set_buffer; trivial. now constructor.
  - specialize (same_buffer (proc_of ew)). rewrite split in same_buffer.
    apply Forall2_app_inv_l in same_buffer as (b' & rest & newer & oldest & split').
    inversion oldest as [|? [a' v'] ? ? [_ act'] nothing]; subst. inversion nothing; subst.
    simpl in act'. rewrite act in act'. injection act' as <- <-.
    eexists. split; [eapply write_from_write_buffer_to_memory; eassumption | auto].
  - eauto using write_to_register.
  - eauto using pass_barrier.
  - eauto using take_lock.
  - eauto using release_lock.
Qed.

(** Any event with the right processor and action will do. *)
Local Definition event_for (p : processor) (a : action) :=
  {| eiid := 0; iiid := {| proc := p; poi := 0 |}; action_of := a |}.

Lemma erasure_backward annotated s l s' :
  erases_to annotated s → step s l s' →
  ∃ l' annotated', erase_label l' = l ∧ event_step annotated l' annotated' ∧
    erases_to annotated' s'.
Proof.
  intros erased taken. pose proof erased as [same_regs same_memory same_buffer same_lock].
  destruct taken as [p a v free stored none | p a v b1 b2 free split none | p r v stored | p a v
    | p a v b free split | p r v | p b drained | p free drained | p held drained];
    rewrite ?(erases_not_blocked _ _ erased), ?(erases_empty _ _ erased), ?same_lock in *.
  - rewrite same_memory in stored.
    destruct (memory annotated a) as [[v' source]|] eqn:cell; inversion stored; subst.
    eexists (EvtE (event_for p _) source), annotated. do 2 (split; trivial).
    eapply event_read_from_memory; try easy; trivial.
    now apply (erases_no_pending a (same_buffer _)).
  - specialize (same_buffer p). rewrite split in same_buffer.
    apply Forall2_app_inv_r in same_buffer as (b1' & rest & newer & older & split').
    inversion older as [|ew ? b2' ? [_ written] _]; subst.
    eexists (EvtE (event_for p _) (Some ew)), annotated. do 2 (split; trivial).
    apply (event_read_from_write_buffer _ _ _ a v b1' b2'); trivial.
    now apply (erases_no_pending a newer).
  - rewrite same_regs in stored.
    destruct (regs annotated p r) as [[v' source]|] eqn:cell; inversion stored; subst.
    eexists (EvtE (event_for p _) source), annotated. do 2 (split; trivial).
    now eapply event_read_from_register.
  - eexists (EvtE (event_for p _) None), _. split; [reflexivity|].
    split; [now eapply event_write_to_write_buffer|]. apply erases_set_buffer; trivial.
    now constructor.
  - specialize (same_buffer p). rewrite split in same_buffer.
    apply Forall2_app_inv_r in same_buffer as (b' & rest & newer & oldest & split').
    inversion oldest as [|ew ? ? ? [owner act] nothing]; subst. inversion nothing; subst.
    eexists (TauE ew), _. eauto 6 using event_write_from_write_buffer_to_memory.
  - eexists (EvtE (event_for p _) None), _. split; [reflexivity|].
    split; [now eapply event_write_to_register | auto].
  - eexists (EvtE (event_for p _) None), annotated. do 2 (split; trivial).
    now apply (event_pass_barrier _ _ b).
  - eexists (LockE {| proc := p; poi := 0 |}), _. split; [reflexivity|].
    split; [now apply event_take_lock | auto].
  - eexists (UnlockE {| proc := p; poi := 0 |}), _. split; [reflexivity|].
    split; [now apply event_release_lock | auto].
Qed.

Lemma erasure_traces ls : ∀ annotated s, erases_to annotated s →
  trace step s ls ↔ ∃ ls', trace event_step annotated ls' ∧ map erase_label ls' = ls.
Proof.
  induction ls as [|l ls IH]; intros annotated s erased.
  { split; [exists []|]; repeat constructor. }
  split.
  - inversion 1 as [|? s' ? taken rest]; subst.
    destruct (erasure_backward _ _ _ _ erased taken) as (l' & annotated' & <- & ? & erased').
    destruct (proj1 (IH _ _ erased') rest) as (ls' & ? & <-).
    exists (l' :: ls'). eauto using trace_cons.
  - intros (ls' & [|l' annotated' rest taken] & [= <- <-]).
    destruct (erasure_forward _ _ _ _ erased taken) as (s' & ? & erased').
    apply (trace_cons _ _ _ s'); trivial. apply (IH _ _ erased'). eauto.
Qed.
